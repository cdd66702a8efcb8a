// zmp_planner._native: the bindings. zmp_planner/_native.pyi documents them.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <thread>

#include "arrays.hpp"
#include "base_pose.hpp"
#include "lattice.hpp"
#include "pendulum.hpp"
#include "prisms.hpp"
#include "rehearsal.hpp"
#include "tape.hpp"
#include "tipping.hpp"
#include "wave.hpp"

namespace py = pybind11;
using namespace zmp;

namespace {

template <typename Work>
ZMP_HOT void run_over(const Work& work, size_t first, size_t beyond) {
  for (size_t k = first; k < beyond; ++k) work(k);
}

// Calls `work(k)` for each k below `count`, without the GIL. `cost` is how many times one call
// reads the ground. Where there are enough to be worth starting a thread, a second one takes half.
template <typename Work>
void in_parallel(size_t count, size_t cost, const Work& work) {
  constexpr size_t kWorthAThread = 25000;
  py::gil_scoped_release unlocked;
  if (count * cost < kWorthAThread) return run_over(work, 0, count);
  std::thread helper([&] { run_over(work, count / 2, count); });
  run_over(work, 0, count / 2);
  helper.join();
}

// The same, for work that returns a row.
template <typename Work>
Array for_each(size_t count, size_t cost, Work work) {
  std::vector<decltype(work(0))> results(count);
  in_parallel(count, cost, [&](size_t k) { results[k] = work(k); });
  return array_of(results);
}

struct OwnedHeightField : HeightField {
  Array owner;
};

OwnedHeightField make_height_field(Array values, std::array<double, 2> origin,
                                   std::array<double, 2> size) {
  require(values.ndim() == 2, "coefficients", "must have 2 dimensions");
  require(size[0] > 0 && size[1] > 0, "size", "must be positive");
  const long rows = values.shape(0), columns = values.shape(1);
  return {{values.data(), rows, columns, origin[0], origin[1], 1 / size[0], 1 / size[1]}, values};
}

Undercarriage make_undercarriage(const Array& table, int strip_length, std::array<double, 2> middle,
                                 std::array<double, 2> half_size, double spring_rate, double sag) {
  require(spring_rate > 0 && sag >= 0, "springs", "must have a positive rate");
  Undercarriage result{rows_of<Contact>(table, "contacts"),
                       strip_length,
                       middle[0],
                       middle[1],
                       half_size[0],
                       half_size[1],
                       0,
                       0,
                       0,
                       sag};
  const size_t count = result.contacts.size();
  require(count && strip_length > 0 && count % strip_length == 0, "contacts",
          "must fill their strips");
  for (const Contact& contact : result.contacts) {
    result.area += contact.area;
    result.half_gauge += contact.area * std::abs(contact.y - result.middle_y);
  }
  result.half_gauge /= result.area;
  result.give = result.area / spring_rate;
  return result;
}

void require_soil(double stiffness, double mass) {
  require(stiffness > 0 && std::isfinite(stiffness), "stiffness", "must be positive and finite");
  require(mass > 0, "mass", "must be positive");
}

Array tipping_of(const OwnedHeightField& ground, const Undercarriage& undercarriage,
                 double stiffness, double mass, const Array& centres, const Array& positions,
                 const Array& axes) {
  const auto position = rows_of<Vec3>(positions, "positions");
  const auto centre = rows_of<Vec3>(centres, "centres", position.size());
  const auto rotation = rows_of<Mat3>(axes, "axes", position.size());
  require_soil(stiffness, mass);
  std::vector<Stance> stances;
  for (size_t k = 0; k < centre.size(); ++k)
    stances.push_back({centre[k], position[k], rotation[k]});
  std::vector<Tipping> results(stances.size());
  const size_t batches = (stances.size() + kLanes - 1) / kLanes;
  in_parallel(batches, 3 * kLanes * undercarriage.contacts.size(), [&](size_t batch) {
    const size_t first = batch * kLanes, count = std::min<size_t>(kLanes, stances.size() - first);
    tipping(ground, undercarriage, stiffness, mass, &stances[first], count, &results[first]);
  });
  return array_of(results);
}

Array heights_of(const OwnedHeightField& ground, const Array& x, const Array& y) {
  require(x.size() == y.size(), "y", "has the wrong length");
  const double *xs = x.data(), *ys = y.data();
  return for_each(x.size(), 1, [&](size_t k) { return ground.height(xs[k], ys[k]); });
}

Array fit_planes(const OwnedHeightField& ground, const Array& table,
                 const std::vector<Array>& tables) {
  const auto poses = rows_of<Pose2>(table, "poses");
  std::vector<FitPoints> passes;
  for (const Array& points : tables) {
    require(count_rows(points, 5, "passes") % 4 == 0, "passes", "must have their rows in fours");
    passes.push_back(in_fours<5>(points.data(), points.size() / 5));
  }
  const size_t cost = passes.size() * passes.at(passes.size() - 1).size();
  return for_each(poses.size(), cost,
                  [&](size_t k) { return fit_plane(ground, poses[k], passes); });
}

Array largest_gaps(const OwnedHeightField& ground, const Array& positions, const Array& axes,
                   const Array& probes) {
  const auto position = rows_of<Vec3>(positions, "positions");
  const auto rotation = rows_of<Mat3>(axes, "axes", position.size());
  const auto points = in_fours<2>(probes.data(), count_rows(probes, 2, "probes"));
  return for_each(position.size(), points.size(), [&](size_t k) {
    const Vec3 at = position[k], ahead = rotation[k].x, left = rotation[k].y;
    Four largest{}, total{};
    for (const auto& [group] : points) {
      const auto [x, y] = group;
      const Four gap =
          ground.heights(at.x + x * ahead.x + y * left.x, at.y + x * ahead.y + y * left.y) -
          (at.z + x * ahead.z + y * left.z);
      const Four size = gap > 0 ? gap : -gap;
      largest = size > largest ? size : largest;
      total += gap;  // to carry any NaN
    }
    return std::isnan(sum(total)) ? NAN
                                  : std::max({largest[0], largest[1], largest[2], largest[3]});
  });
}

// For each pose, the least height of its points above the ground and the peaks. Over unknown
// ground, a point's height above the base stands in. `table` holds points for all, or for each.
Array least_heights(const OwnedHeightField& ground, const Array& positions, const Array& axes,
                    const Array& table, const OwnedHeightField& peaks, double most) {
  const auto position = rows_of<Vec3>(positions, "positions");
  const auto rotation = rows_of<Mat3>(axes, "axes", position.size());
  const bool shared = table.ndim() == 2;
  count_rows(table, 3, "points");
  require(shared || (table.ndim() == 3 && static_cast<size_t>(table.shape(0)) == position.size()),
          "points", "must be one set, or one for each pose");
  const size_t count = table.shape(table.ndim() - 2);
  const double* points = table.data();
  return for_each(position.size(), count / 2, [&](size_t k) {
    const auto [at, axes] = std::pair{position[k], rotation[k]};
    double least = most;
    for (size_t first = 0; first < count; first += 4) {
      const auto [x, y, z] =
          four_rows<3>(points + (shared ? 0 : 3 * k * count), first, count).column;
      const Four east = at.x + x * axes.x.x + y * axes.y.x + z * axes.z.x;
      const Four north = at.y + x * axes.x.y + y * axes.y.y + z * axes.z.y;
      const Four up = at.z + x * axes.x.z + y * axes.y.z + z * axes.z.z;
      const Four gap = up - ground.heights(east, north);
      for (int lane = 0; lane < 4; ++lane) {
        least = std::min({least, std::isnan(gap[lane]) ? z[lane] : gap[lane],
                          up[lane] - peaks.nearest(east[lane], north[lane])});
      }
    }
    return least;
  });
}

Array axes_of(const Array& yaws, const Array& rises_ahead, const Array& rises_left) {
  require(yaws.size() == rises_ahead.size() && yaws.size() == rises_left.size(), "a rise",
          "has the wrong length");
  const double *yaw = yaws.data(), *ahead = rises_ahead.data(), *left = rises_left.data();
  return for_each(yaws.size(), 4,
                  [&](size_t k) { return resting_axes(yaw[k], ahead[k], left[k]); });
}

// `table` holds boxes for all poses, or for each, and so does `growth`. The result has a column
// for each box.
Array gaps_of(const Prisms& prisms, const Array& positions, const Array& axes, const Array& table,
              const Array& growth, double horizon) {
  const auto position = rows_of<Vec3>(positions, "positions");
  const auto rotation = rows_of<Mat3>(axes, "axes", position.size());
  const auto boxes = rows_of<Box>(table, "boxes");
  const auto inflations = rows_of<Inflation>(growth, "inflation");
  require(table.ndim() == 4, "boxes", "must have 4 dimensions");
  const size_t poses = position.size(), count = table.shape(1);
  const auto fits = [&](size_t size) { return size == count || size == poses * count; };
  require(count && fits(boxes.size()), "boxes", "must be one set, or one for each pose");
  require(fits(inflations.size()), "inflation", "must be one set, or one for each pose");
  Array gaps({poses, count});
  double* found = gaps.mutable_data();
  in_parallel(poses, 2 * count, [&](size_t k) {
    prisms.gaps(position[k], rotation[k], &boxes[k * count % boxes.size()],
                &inflations[k * count % inflations.size()], count, horizon, found + k * count);
  });
  return gaps;
}

void bind_prisms(py::module_& module) {
  py::class_<Prisms>(module, "Prisms")
      .def(py::init([](const Array& table, double width) {
        require(width > 0, "strip_width", "must be positive");
        return Prisms(rows_of<Prism>(table, "prisms"), width);
      }))
      .def("gaps", &gaps_of);
}

Array swings(const Array& pivots, const Array& times, double length) {
  const auto path = rows_of<Vec3>(pivots, "pivots");
  const auto clock = rows_of<double>(times, "times", path.size());
  require(times.ndim() == 2 && length > 0, "times", "must have 2 dimensions, for a real length");
  const size_t count = times.shape(1);
  std::vector<Vec3> bobs(path.size());
  for (size_t first = 0; first < path.size(); first += count) {
    swing(&path[first], &clock[first], count, length, &bobs[first]);
  }
  return array_of(bobs);
}

void bind_tape(py::module_& module) {
  using Row = std::tuple<int, int, int, int, double>;
  py::class_<Tape>(module, "Tape")
      .def(py::init(
          [](const std::vector<Row>& rows, size_t registers, size_t inputs, size_t outputs) {
            Tape tape{{}, registers, inputs, outputs};
            for (const auto& [operation, target, first, second, constant] : rows) {
              const auto kind = Operation(operation);
              const size_t targets = kind == Operation::kOutput ? outputs : registers;
              const size_t sources = kind == Operation::kInput ? inputs : registers;
              require(size_t(operation) <= size_t(Operation::kCos) && size_t(target) < targets &&
                          size_t(first) < sources && size_t(second) < sources,
                      "instructions", "name what does not exist");
              tape.instructions.push_back({kind, target, first, second, constant});
            }
            return tape;
          }))
      .def("run", [](const Tape& self, const Array& rows) {
        require(rows.ndim() == 2 && static_cast<size_t>(rows.shape(1)) == self.inputs, "rows",
                "must have a column for each input");
        Array results({static_cast<size_t>(rows.shape(0)), self.outputs});
        self.run(rows.data(), rows.shape(0), results.mutable_data());
        return results;
      });
}

void bind_soil(py::module_& module) {
  py::class_<OwnedHeightField>(module, "HeightField")
      .def(py::init(&make_height_field))
      .def("heights", &heights_of)
      .def("fit_planes", &fit_planes)
      .def("largest_gaps", &largest_gaps)
      .def("least_heights", &least_heights);
  module.def("axes_of", &axes_of);
  py::class_<Undercarriage>(module, "Undercarriage").def(py::init(&make_undercarriage));
  module.def("tipping", &tipping_of);
  py::class_<DriveResponse>(module, "DriveResponse")
      .def(py::init([](std::array<double, 5> controller, std::array<double, 5> belts,
                       const Array& steering) {
        const auto [delay, lag, proportional, integral, bound] = controller;
        const auto [separation, deadband, power, rolling, pull] = belts;
        const auto gear = one_of<Steering>(steering, "steering");
        return DriveResponse{delay,    lag,   proportional, integral, bound, separation,
                             deadband, power, rolling,      pull,     gear};
      }));
  py::class_<SoilModel>(module, "SoilModel")
      .def(py::init([](const OwnedHeightField& ground, const Undercarriage& undercarriage,
                       DriveResponse response, double stiffness, double friction, double mass,
                       const Array& body, const Array& position, const Array& axes,
                       double step_share, const OwnedHeightField* stiffnesses,
                       const OwnedHeightField* frictions) {
             require(frictions || !stiffnesses, "frictions", "must come with stiffnesses");
             require_soil(stiffness, mass);
             require(step_share > 0, "step_share", "must be positive");
             return SoilModel(
                 ground, undercarriage, response, {stiffness, friction, stiffnesses, frictions},
                 mass, one_of<MassDistribution>(body, "body"), one_of<Vec3>(position, "position"),
                 one_of<Mat3>(axes, "axes"), step_share);
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 12>(),
           py::keep_alive<1, 13>())
      .def(
          "drive",
          [](SoilModel& self, double speed, double turn_rate, const Array& body, double seconds,
             double angle) {
            self.drive({speed, turn_rate, angle}, one_of<MassDistribution>(body, "body"), seconds);
          },
          py::arg(), py::arg(), py::arg(), py::arg(), py::arg("angle") = 0.0)
      .def("set_moving", [](SoilModel& self, double speed,
                            double turn_rate) { self.set_moving({speed, turn_rate}); })
      .def("hold",
           [](SoilModel& self, const Array& body, double seconds) {
             self.hold(one_of<MassDistribution>(body, "body"), seconds);
           })
      .def("slides_along",
           [](const SoilModel& self, const Array& body, const Array& table, double lever) {
             const auto still = one_of<MassDistribution>(body, "body");
             const auto arcs = rows_of<TimedArc>(table, "arcs");
             for (const auto& [arc, seconds] : arcs) {
               require(seconds > 0 && std::isfinite(seconds) && (arc.x || lever * arc.yaw), "arcs",
                       "must move, and take a time");
             }
             std::vector<double> slide;
             {
               py::gil_scoped_release unlocked;
               slide = slides_along(self, still, arcs, lever);
             }
             return array_of(slide);
           })
      .def(
          "copy", [](const SoilModel& self) { return self; }, py::keep_alive<0, 1>())
      .def_property_readonly("position",
                             [](const SoilModel& self) { return flat(self.position()); })
      .def_property_readonly("axes", [](const SoilModel& self) { return flat(self.rotation()); })
      .def_property_readonly("velocity",
                             [](const SoilModel& self) { return flat(self.base_velocity()); })
      .def_property_readonly("spin", [](const SoilModel& self) { return flat(self.spin()); })
      .def_property_readonly("steering_angle", &SoilModel::steering_angle)
      .def_property_readonly("steering_rate", &SoilModel::steering_rate)
      .def_property_readonly("is_tipping", &SoilModel::is_tipping);
}

Tracker& following(Tracker& tracker) {
  require(tracker.has_reference(), "the tracker", "follows no reference");
  return tracker;
}

void bind_tracker(py::module_& module) {
  py::class_<Reference, std::shared_ptr<Reference>>(module, "Reference")
      .def(py::init([](const Array& samples, double step, double length,
                       std::array<double, 5> limits, std::array<double, 3> shifts,
                       std::array<double, 5> turning, const Array& steering) {
        require(samples.size() && step > 0, "samples",
                "must not be empty, and their step positive");
        return Reference{rows_of<ReferenceSample>(samples, "samples"),
                         step,
                         length,
                         limits[0],
                         limits[1],
                         limits[2],
                         limits[3],
                         limits[4],
                         shifts[0],
                         shifts[1],
                         shifts[2],
                         turning[0],
                         turning[1],
                         turning[2],
                         turning[3] != 0,
                         turning[4] != 0,
                         one_of<Steering>(steering, "steering")};
      }));
  py::class_<Mode>(module, "Mode").def(py::init<double, bool, bool>());
  py::class_<Tracker>(module, "Tracker")
      .def(py::init<double>())
      .def("reset", &Tracker::reset)
      .def("follow", [](Tracker& self, std::shared_ptr<Reference> reference,
                        double clock) { self.follow(reference, clock); })
      .def("advance",
           [](Tracker& self, double elapsed, Mode mode) { following(self).advance(elapsed, mode); })
      .def("observe",
           [](Tracker& self, const Array& pose) {
             following(self).observe(one_of<Pose2>(pose, "pose"));
           })
      .def("command",
           [](Tracker& self, Mode mode, bool feedback) {
             const Twist twist = following(self).command(mode, feedback);
             return std::make_tuple(twist.speed, twist.turn_rate, twist.angle);
           })
      .def_readonly("clock", &Tracker::clock)
      .def_readwrite("clock_rate", &Tracker::clock_rate)
      .def_readwrite("top_speed", &Tracker::top_speed)
      .def_readwrite("pace", &Tracker::pace)
      .def_readwrite("calm", &Tracker::calm)
      .def_readwrite("lag", &Tracker::lag)
      .def_property_readonly("turn_share", &Tracker::turn_share)
      .def_property_readonly("side_slip", &Tracker::side_slip)
      .def_property_readonly("astray", &Tracker::astray)
      .def_readonly("zmp_shift", &Tracker::zmp_shift)
      .def_property_readonly("error", [](const Tracker& self) { return flat(self.error); })
      .def_property_readonly("is_settled", &Tracker::is_settled)
      .def_property_readonly("base_has_moved", &Tracker::base_has_moved);
}

// For work that runs without the GIL.
Pause with_gil(const py::function& pause) {
  return [&pause] {
    py::gil_scoped_acquire locked;
    pause();
  };
}

void bind_rehearsal(py::module_& module) {
  py::class_<RehearsalSettings>(module, "RehearsalSettings")
      .def(py::init<double, double, std::uint32_t, double, double, double, double, double, bool>(),
           py::arg("lag"), py::arg("pose_noise"), py::arg("seed"), py::arg("most_position_error"),
           py::arg("most_yaw_error"), py::arg("energy_factor"), py::arg("lean"),
           py::arg("most_friction"), py::arg("for_jolts"));
  module.def("roll_along", [](std::shared_ptr<Reference> reference, double most_position_error,
                              double most_yaw_error) {
    require(bool(reference), "reference", "must not be empty");
    return array_of(roll_along(reference, most_position_error, most_yaw_error));
  });
  py::class_<Rehearsal>(module, "Rehearsal")
      .def(py::init([](const SoilModel& vehicle, std::shared_ptr<Reference> reference,
                       const Array& table, const std::vector<std::pair<double, double>>& arm_moves,
                       const RehearsalSettings& settings, const py::function& pause) {
             auto bodies = rows_of<MassDistribution>(table, "bodies");
             require(reference && !bodies.empty(), "reference and bodies", "must not be empty");
             py::gil_scoped_release unlocked;
             return std::make_unique<Rehearsal>(vehicle, reference, std::move(bodies), arm_moves,
                                                settings, with_gil(pause));
           }),
           py::keep_alive<1, 2>())
      .def("jolt_upsets",
           [](const Rehearsal& self, double rate, const py::function& pause) {
             py::gil_scoped_release unlocked;
             return self.jolt_upsets(rate, with_gil(pause));
           })
      .def_property_readonly("samples",
                             [](const Rehearsal& self) { return array_of(self.samples); })
      .def_property_readonly("tipped",
                             [](const Rehearsal& self) { return self.ending == Ending::kTipped; })
      .def_property_readonly("strayed",
                             [](const Rehearsal& self) { return self.ending == Ending::kStrayed; });
}

void bind_lattice(py::module_& module) {
  py::class_<Lattice, std::shared_ptr<Lattice>>(module, "Lattice")
      .def(py::init([](double west, double south, double size, int rows, int columns) {
        require(size > 0 && rows > 0 && columns > 0, "lattice", "must not be empty");
        return std::make_shared<Lattice>(west, south, size, rows, columns);
      }))
      .def_readonly_static("TILE", &Lattice::kTile)
      .def_readonly_static("HEADINGS", &Lattice::kHeadings)
      .def("fill", [](Lattice& self, const std::vector<size_t>& tiles, const Array& table) {
        const auto prices = rows_of<Prices>(table, "prices", tiles.size() * Lattice::kNodes);
        const auto is_usable = [](double price) { return price >= 0; };
        require(std::all_of(table.data(), table.data() + table.size(), is_usable), "prices",
                "must not be negative");
        for (size_t k = 0; k < tiles.size(); ++k) {
          require(tiles[k] < self.slots.size(), "tiles", "must be of the lattice");
          self.fill(tiles[k], &prices[k * Lattice::kNodes]);
        }
      });
  py::class_<CostToGo, std::shared_ptr<CostToGo>>(module, "CostToGo")
      .def(py::init([](std::shared_ptr<Lattice> lattice, const Array& ends, int sign,
                       const Array& tried, const Array& targets) {
        const auto sources = rows_of<Source>(ends, "sources");
        const auto dear = rows_of<Pose2>(tried, "tried"), aims = rows_of<Pose2>(targets, "targets");
        py::gil_scoped_release unlocked;
        return std::make_shared<CostToGo>(std::move(lattice), sources, sign, dear, aims);
      }))
      .def("at",
           [](const CostToGo& self, const Array& poses) {
             std::vector<double> found;
             for (Pose2 pose : rows_of<Pose2>(poses, "poses")) found.push_back(self.at(pose));
             return Array(found.size(), found.data());
           })
      .def("slowest_from",
           [](const CostToGo& self, const Array& pose) {
             return self.slowest_from(one_of<Pose2>(pose, "pose"));
           })
      .def_property_readonly(
          "rim", [](const CostToGo& self) { return Array(self.rim.size(), self.rim.data()); })
      .def_readonly("border", &CostToGo::border);
}

void bind_wave(py::module_& module) {
  py::class_<Wave>(module, "Wave")
      .def(py::init([](const Array& table, int sign) {
        const auto cells = one_of<Cells>(table, "cells");
        require(cells.size > 0 && std::min({cells.rows, cells.columns, cells.headings}) >= 1,
                "cells", "must not be empty");
        return Wave(cells, sign);
      }))
      .def("follow", [](Wave& self, std::shared_ptr<CostToGo> guide,
                        double inflation) { self.follow(std::move(guide), inflation); })
      .def("pop", [](Wave& self, size_t count) { return array_of(self.pop(count)); })
      .def("close",
           [](Wave& self, const Array& table, const Array& moves, const Array& costs) {
             const auto passed = rows_of<State>(table, "states");
             const auto arcs = rows_of<Pose2>(moves, "arcs");
             require(passed.empty() ? arcs.empty() : arcs.size() % passed.size() == 0, "arcs",
                     "must be as many for each state");
             self.close(passed, arcs, rows_of<double>(costs, "costs", arcs.size()));
           })
      .def("find",
           [](const Wave& self, const Array& poses) {
             std::vector<double> found;
             for (Pose2 pose : rows_of<Pose2>(poses, "poses")) found.push_back(self.find(pose));
             return array_of(found);
           })
      .def("states",
           [](const Wave& self, const Array& numbers) {
             std::vector<State> found;
             for (double number : rows_of<double>(numbers, "numbers")) {
               require(number >= 0 && number < self.states.size(), "numbers", "must be of states");
               found.push_back(self.states[number]);
             }
             return array_of(found);
           })
      .def("__len__", [](const Wave& self) { return self.states.size(); })
      .def_readonly("has_met_the_border", &Wave::has_met_the_border)
      .def_property_readonly("pending", &Wave::pending);
}

}  // namespace

PYBIND11_MODULE(_native, module) {
  bind_prisms(module);
  bind_tape(module);
  module.def("swing", &swings);
  bind_soil(module);
  bind_tracker(module);
  bind_rehearsal(module);
  bind_lattice(module);
  bind_wave(module);
}
