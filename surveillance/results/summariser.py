"""The events of one update, gathered as its dates are run."""

from msgspec.structs import replace

from osmc.schemas.results import ForecastEvent, ResultEvent
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.results.alerts import THRESHOLD_DAYS, apply_rules
from osmc.surveillance.results.episodes import AlertState
from osmc.surveillance.results.events import ess_event, posterior_event
from osmc.surveillance.results.forecasts import forecast_event, simulate_paths
from osmc.surveillance.results.reversals import find_reversal
from osmc.surveillance.results.trajectories import sample_paths
from osmc.surveillance.tracking.replay import Step


class Summariser:
    """Readers already have the first `unchanged` dates, so those only serve the alerts.

    `rules` is the fingerprint of the alert settings, or None to leave the alerts as they are.
    """

    def __init__(
        self, settings: TrackingSettings, rules: str | None, revision: int, unchanged: int
    ) -> None:
        self.rules = rules
        self.events: list[ResultEvent] = []
        self.rejuvenation_seconds: list[float] = []
        self._settings, self._samples = settings.alerts, settings.samples
        self._revision, self._unchanged = revision, unchanged

    def add(self, step: Step, alerts: AlertState | None) -> AlertState | None:
        timeline, is_news = step.timeline, step.before.step >= self._unchanged
        if step.info.rejuvenated:
            self.rejuvenation_seconds.append(step.seconds)
        if not (is_news or alerts):
            return None
        posterior = posterior_event(step, self._revision)
        if is_news:
            self.events += [posterior, ess_event(step, self._revision)]
            # Even an empty forecast supersedes the last one.
            if step.after.step == len(timeline) and step.spec.model.observe:
                paths = simulate_paths(timeline, step.after, step.spec)
                reversal = find_reversal(step, posterior, paths)
                self.events.append(self._sampled(forecast_event(posterior, paths, reversal), step))
        if alerts is None:
            return None
        wanted = any(s.name in self._settings.thresholds for s in timeline.setup.signals.values())
        paths = {}
        if wanted:
            paths = simulate_paths(timeline, step.after, step.spec, THRESHOLD_DAYS, behind=7)
        return apply_rules(alerts, posterior, self._settings, paths, timeline)

    def _sampled(self, event: ForecastEvent, step: Step) -> ForecastEvent:
        count, weeks = self._samples.count, self._samples.weeks
        if not count:
            return event
        paths = simulate_paths(step.timeline, step.after, step.spec, 7 * weeks)
        return replace(event, samples=sample_paths(paths, weeks, count))
