"""The failure policy: whether a failed evaluation is tried again, is skipped or stops the run."""

from collections.abc import Callable
from typing import Literal

from psocli.config.load import Config
from psocli.errors import DISK_FULL_ADVICE, PsoError
from psocli.objective.jobs import Job, Outcome

SHOWN_FAILURES = 3


class FailurePolicy:
    def __init__(self, config: Config, notify: Callable[[str], None]) -> None:
        self._problem, self._options, self._notify = config.problem, config.options, notify
        self.skipped = 0
        self.last_failure = ""

    def verdict(self, outcome: Outcome, tries: int) -> Literal["retry", "stop", "skip"]:
        """For a job that has failed so many times."""
        if outcome.fatal:
            return "stop"
        if tries <= self._options.retries:
            return "retry"
        return "stop" if self._options.on_error == "stop" else "skip"

    def announce_stop(self, under_way: int) -> None:
        self._notify(f"An evaluation failed. The run stops after the {under_way} still under way.")

    def describe(self, job: Job, outcome: Outcome) -> str:
        reason, _, details = outcome.error.partition("\n")
        constraints = job.task == "constraints"
        x = f"x = {self._problem.present(job.x[len(outcome.values.f) - 1 if constraints else 0])}"
        if self._options.vectorized and job.id == 1 and not outcome.fatal:
            details += (
                f"\nThe fitness is vectorized, and the batch had shape {job.x.shape}. "
                "If it takes one point at a time, set `vectorized: false`."
            )
        if len(job.x) > 1 and not constraints:
            return f"A batch of {len(job.x)} evaluations that starts at {x:.2000} failed: {reason}\n{details}".rstrip()
        who = "nonlcon" if constraints else f"Evaluation {job.id}"
        return f"{who} failed at {x:.2000}: {reason}\n{details}".rstrip()

    def skip(self, job: Job, outcome: Outcome) -> None:
        self.skipped += 1
        self.last_failure = self.describe(job, outcome)
        if self.skipped == 1:
            self._notify(f"{self.last_failure}\nThe point is skipped.")
        elif self.skipped <= SHOWN_FAILURES:
            more = " Further failures are only counted." if self.skipped == SHOWN_FAILURES else ""
            self._notify(f"{self.last_failure.splitlines()[0]} (skipped).{more}")


def disk_full(outcome: Outcome) -> PsoError:
    return PsoError(f"{outcome.error}\n{DISK_FULL_ADVICE}")
