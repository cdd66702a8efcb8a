// Between NumPy's arrays and the core's structs. All that comes from Python is checked here.
#pragma once

#include <pybind11/numpy.h>

#include <cstring>
#include <string>
#include <vector>

namespace zmp {

// Without `forcecast`, what cannot safely become a double raises TypeError.
using Array = pybind11::array_t<double, pybind11::array::c_style>;

// Raises ValueError, which names the argument, unless it `holds`.
inline void require(bool holds, const char* name, const char* fault) {
  if (!holds) throw pybind11::value_error(std::string(name) + " " + fault);
}

// How many rows of `width` numbers an array has. Its last dimensions must make up one row.
inline size_t count_rows(const Array& array, pybind11::ssize_t width, const char* name) {
  pybind11::ssize_t found = 1;
  for (auto axis = array.ndim(); axis > 0 && found < width;) found *= array.shape(--axis);
  if (found != width) {
    throw pybind11::value_error(std::string(name) + " must have rows of " + std::to_string(width) +
                                ", not the shape " +
                                std::string(pybind11::str(array.attr("shape"))));
  }
  return array.size() / width;
}

// Its rows, as structs that hold nothing but doubles. There must be `count`, if that is given.
template <typename Row>
std::vector<Row> rows_of(const Array& array, const char* name, long count = -1) {
  std::vector<Row> rows(count_rows(array, sizeof(Row) / sizeof(double), name));
  require(count < 0 || count == static_cast<long>(rows.size()), name, "has the wrong length");
  if (!rows.empty()) std::memcpy(static_cast<void*>(rows.data()), array.data(), array.nbytes());
  return rows;
}

template <typename Row>
Row one_of(const Array& array, const char* name) {
  return rows_of<Row>(array, name, 1)[0];
}

template <typename Row>
Array array_of(const std::vector<Row>& rows) {
  return Array({rows.size(), sizeof(Row) / sizeof(double)},
               reinterpret_cast<const double*>(rows.data()));
}

template <typename Row>
Array flat(const Row& row) {
  return Array(sizeof(Row) / sizeof(double), reinterpret_cast<const double*>(&row));
}

}  // namespace zmp
