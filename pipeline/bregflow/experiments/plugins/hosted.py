"""The base of the kinds that can run plug-ins."""

from typing import TypeVar

from bregflow.errors import RunError
from bregflow.experiments import trial
from bregflow.experiments.plugins import bridge
from bregflow.experiments.plugins.host import CallFailed, TimedOut, release_host
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.plugins.spec import PluginSpec
from bregflow.experiments.sweep import Sweep
from bregflow.experiments.sweep_spec import SolverEntry
from bregflow.instances.instance import Instance
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger

HostedT = TypeVar("HostedT", bound=PluginSpec)


def failed(error: CallFailed, seconds: float = 0.0) -> Row:
    """The outcome of a trial whose call gave no answer."""
    return trial.unanswered(
        trial.TIMEOUT if isinstance(error, TimedOut) else trial.ERROR, str(error), seconds
    )


class Hosted(Sweep[HostedT]):
    """Solves in a child process, for a plug-in or under a time limit."""

    def with_digests(self, spec: HostedT) -> HostedT:
        return spec.model_copy(update={"plugin_digests": bridge.digests(spec)})

    def warm_up(self, spec: HostedT) -> None:
        super().warm_up(spec.model_copy(update={"time_limit": None}))

    def judge(self, spec: HostedT, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        if not spec.time_limit and not is_plugin(entry.method):
            return super().judge(spec, row, instance, entry)
        try:
            return trial.score(instance, bridge.answer(spec, row, instance, entry), spec.success_error)
        except CallFailed as error:
            return failed(error, error.seconds)

    def replay(self, spec: HostedT, row: Row) -> Row:
        try:
            # A store may come from anyone, so it is not allowed to say where code is loaded from.
            return self.run_again(spec.model_copy(update={"plugin_path": []}), row)
        except RunError as error:
            if not spec.plugins:
                raise
            hint = "replay looks for plug-ins in the working directory and on PYTHONPATH"
            raise RunError(f"{error}; {hint}, and the run looked in {', '.join(spec.plugin_path)}") from None
        finally:
            release_host()

    def run_again(self, spec: HostedT, row: Row) -> Row:
        return super().replay(spec, row)

    def finish(self, spec: HostedT, ledger: Ledger) -> None:
        release_host()
        super().finish(spec, ledger)
