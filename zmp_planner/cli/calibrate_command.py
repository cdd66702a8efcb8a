"""The command that fits a machine's responses to a log."""

from argparse import Namespace

from zmp_planner.analysis import calibration
from zmp_planner.analysis.bag_log import read_bag_log
from zmp_planner.cli.outputs import require_outputs
from zmp_planner.cli.terminal import progress_line, say
from zmp_planner.errors import InputError
from zmp_planner.io.bag import is_bag
from zmp_planner.io.files import replacing
from zmp_planner.io.log_file import read_csv_log
from zmp_planner.io.machine_edit import with_responses
from zmp_planner.io.machine_file import BUILT_IN, load_machine, machine_path
from zmp_planner.planning.answer import WARNING
from zmp_planner.plots.charts import plot_fits

LOG_TOPICS = ("cmd", "odom")


def calibrate(options: Namespace) -> bool:
    """Write the machine's file with the responses that the log shows. Returns whether it did."""
    log, output, source = options.log, options.output, machine_path(options.machine)
    if output and output.suffix.lower() not in (".yaml", ".yml", ".json", ""):
        raise InputError(f"{output} is to be a machine file; let its name end in .yaml")
    if output and output.resolve().parent == BUILT_IN.resolve():
        raise InputError(f"{output} is among the built-in machines; write it elsewhere")
    machine = load_machine(options.machine)
    topics = {name: topic for name in LOG_TOPICS if (topic := getattr(options, f"{name}_topic"))}
    with progress_line() as progress:
        progress("reading")
        read = (
            read_bag_log(log, machine, topics)
            if is_bag(log)
            else read_csv_log(log, machine.joint_names)
        )
        require_outputs(output, picture=options.plot, edits=source)
        progress("fitting")
        found = calibration.calibrate(read, machine)
    if not found.fits:
        say(f"TOO LITTLE SHOWN: nothing could be fitted to {log}")
        for why in found.wanting:
            say(f"  {why}")
        return False
    _print_fits(found)
    if output:
        with replacing(output) as scratch:
            text = with_responses(source, output.parent, found.drive, found.joints)
            scratch.write_text(text, encoding="utf-8")
    say(f"Wrote {output}." if output else "Give -o MACHINE.yaml to save this.")
    if options.plot:
        plot_fits(options.plot, found.fits, f"{machine.name}, fitted to {log.name}")
    return True


def _print_fits(found: calibration.Calibration) -> None:
    say(f"{'':14}{'seconds':^20}{'':6}{'RMS error of the':^31}".rstrip())
    say(f"{'':14}{'delay':>6}{'lag':>6}{'+-':>8}{'gain':>6}   command     fit  prediction*")
    for fit in found.fits:
        say(
            f"{fit.name:14}{fit.delay:6.2f}{fit.lag:6.2f}{fit.doubt:8.2f}{fit.gain:6.2f}"
            f"{fit.raw_error:10.3f}{fit.error:8.3f}{fit.unseen_error:13.3f}  {fit.unit}"
        )
    say("  * of the log's second half from its first. A turn's seconds add to the speed's.")
    if (drive := found.drive) is not None:
        say(
            f"That gives a deadband of {drive.deadband:g} m/s, a separation multiplier of "
            f"{drive.separation_multiplier:g} and {'a' if drive.gyro_loop else 'no'} gyro loop."
        )
    for why in found.wanting:
        say(f"Not fitted: {why}.")
    for warning in found.warnings:
        say(f"{WARNING}{warning}")
