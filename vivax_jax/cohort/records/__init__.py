"""From clinic records to the cohort model's windows and seasonality (Mehra et al. 2024, Appendix A)."""

from vivax_jax.cohort.records.drugs import default_prophylaxis
from vivax_jax.cohort.records.preparation import prepare
from vivax_jax.cohort.records.reading import Records, read_records
from vivax_jax.cohort.records.result import PreparedCohort

__all__ = ["PreparedCohort", "Records", "default_prophylaxis", "prepare", "read_records"]
