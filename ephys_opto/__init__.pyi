# The public API. Each name is kept for good, and loads on first use.
from .analysis.behaviour import (
    LearnedSpecificity as LearnedSpecificity,
    learned_specificity as learned_specificity,
    startle_amplitude as startle_amplitude,
    units_to_match_behaviour as units_to_match_behaviour,
)
from .analysis.behaviour_ppi import (
    PpiThreshold as PpiThreshold,
    ppi_change as ppi_change,
    ppi_curve as ppi_curve,
    ppi_threshold as ppi_threshold,
)
from .analysis.change import index_of_change as index_of_change, percent_change as percent_change
from .analysis.chords import chord_waveform as chord_waveform, dynamic_random_chords as dynamic_random_chords
from .analysis.cohort import cohort_statistics as cohort_statistics
from .analysis.contacts import find_dead_contacts as find_dead_contacts
from .analysis.csd import Csd as Csd, current_source_density as current_source_density
from .analysis.decoder import decode_frequency as decode_frequency
from .analysis.evoked import waveform_correlation as waveform_correlation
from .analysis.fisher import FisherInformation as FisherInformation, fisher_information as fisher_information
from .analysis.gain import gain_change as gain_change
from .analysis.gaussian import GaussianFit as GaussianFit, fit_gaussian as fit_gaussian
from .analysis.intensity import IntensityCoding as IntensityCoding, intensity_coding as intensity_coding
from .analysis.intervals import (
    IntervalViolations as IntervalViolations,
    autocorrelogram as autocorrelogram,
    interval_violations as interval_violations,
)
from .analysis.layers import (
    Sink as Sink,
    assign_layers as assign_layers,
    csd_amplitude as csd_amplitude,
    find_sink as find_sink,
)
from .analysis.light_effect import light_effect as light_effect
from .analysis.linearity import change_linearity as change_linearity
from .analysis.matching import match_rates as match_rates
from .analysis.oddball import oddball_roles as oddball_roles, ssa_index as ssa_index
from .analysis.psth import Psth as Psth, psth as psth
from .analysis.rate_level import (
    dynamic_range as dynamic_range,
    stimulus_specific_information as stimulus_specific_information,
)
from .analysis.rates import firing_rates as firing_rates
from .analysis.repeats import (
    ResponseGain as ResponseGain,
    SignalPower as SignalPower,
    binned_rates as binned_rates,
    response_gain as response_gain,
    signal_power as signal_power,
)
from .analysis.response_area import ResponseAreas as ResponseAreas, response_areas as response_areas
from .analysis.salt import salt as salt
from .analysis.spectrogram import Spectrogram as Spectrogram, log_spectrogram as log_spectrogram
from .analysis.ssa import Adaptation as Adaptation, oddball_adaptation as oddball_adaptation
from .analysis.strf import Strfs as Strfs, fit_strf as fit_strf
from .analysis.tagging import Tagging as Tagging, TagRule as TagRule, tag_units as tag_units
from .analysis.threshold import (
    NeurometricThreshold as NeurometricThreshold,
    neurometric_threshold as neurometric_threshold,
)
from .analysis.tones import ToneResponses as ToneResponses, tone_responses as tone_responses
from .analysis.trains import spike_counts as spike_counts
from .analysis.tuning import (
    TuningCurves as TuningCurves,
    bandwidth as bandwidth,
    best_frequency as best_frequency,
    response_magnitude as response_magnitude,
    sparseness as sparseness,
    tuning_curves as tuning_curves,
)
from .analysis.variability import fano_factor as fano_factor, noise_correlations as noise_correlations
from .analysis.waveform import WaveformFeatures as WaveformFeatures, waveform_features as waveform_features
from .analysis.whole_cell import Sweeps as Sweeps, sweep_laser_effect as sweep_laser_effect
from .analysis.whole_cell_currents import (
    EiBalance as EiBalance,
    ei_balance as ei_balance,
    synaptic_currents as synaptic_currents,
)
from .analysis.whole_cell_potentials import (
    remove_sweep_spikes as remove_sweep_spikes,
    sweep_spike_times as sweep_spike_times,
    synaptic_potentials as synaptic_potentials,
)
from .errors import InputError as InputError
from .io.stimulus_files import read_stimulus as read_stimulus
from .io.sweeps import read_sweeps as read_sweeps
from .models.cascade import cascade_model as cascade_model
from .models.isn import isn_model as isn_model
from .models.power_law import power_law_model as power_law_model
from .models.result import DivergenceWarning as DivergenceWarning, ModelResult as ModelResult
from .models.ssa import ssa_model as ssa_model
from .models.tone_gain import tone_gain_model as tone_gain_model
from .pipeline.batch.study import Study as Study, load_study as load_study
from .pipeline.export_nwb import export_nwb as export_nwb
from .pipeline.export_phy import export_phy as export_phy
from .pipeline.models import run_model as run_model
from .pipeline.preview import inspect_session as inspect_session
from .pipeline.results import Results as Results
from .pipeline.store import load_results as load_results
from .plots.behaviour import plot_freezing as plot_freezing, plot_ppi as plot_ppi
from .plots.cohort import plot_by_animal as plot_by_animal
from .plots.csd import plot_csd as plot_csd, plot_lfp as plot_lfp
from .plots.intensity import (
    plot_difference_curves as plot_difference_curves,
    plot_rate_level as plot_rate_level,
)
from .plots.models import plot_model as plot_model
from .plots.oddball import (
    plot_oddball_psth as plot_oddball_psth,
    plot_oddball_responses as plot_oddball_responses,
    plot_oddball_time_course as plot_oddball_time_course,
)
from .plots.population import plot_off_on as plot_off_on
from .plots.responses import plot_psth as plot_psth, plot_raster as plot_raster
from .plots.strf import (
    plot_gain_across as plot_gain_across,
    plot_sound_psth as plot_sound_psth,
    plot_strf as plot_strf,
)
from .plots.tagging import (
    plot_evoked_waveform as plot_evoked_waveform,
    plot_latency_jitter as plot_latency_jitter,
    plot_light_power as plot_light_power,
    plot_train_following as plot_train_following,
)
from .plots.thresholds import (
    plot_decoding as plot_decoding,
    plot_noise_correlations as plot_noise_correlations,
    plot_thresholds as plot_thresholds,
)
from .plots.tuning import (
    plot_gain as plot_gain,
    plot_gain_classes as plot_gain_classes,
    plot_gain_population as plot_gain_population,
    plot_response_area as plot_response_area,
    plot_tuning as plot_tuning,
)
from .plots.waveform import plot_autocorrelogram as plot_autocorrelogram, plot_waveform as plot_waveform
from .plots.whole_cell import (
    plot_cotuning as plot_cotuning,
    plot_sweep_measure as plot_sweep_measure,
    plot_sweeps as plot_sweeps,
)
from .session.load import load_session as load_session
from .session.session import Session as Session
from .simulate.model_sessions import write_model_session as write_model_session
from .simulate.session import simulate_session as simulate_session
from .simulate.whole_cell import SimulatedCell as SimulatedCell, simulate_whole_cell as simulate_whole_cell
from .spikes.lfp import EvokedLfp as EvokedLfp, evoked_lfp as evoked_lfp
from .stats.anova import repeated_measures_anova as repeated_measures_anova
from .stats.major_axis import MajorAxis as MajorAxis, major_axis as major_axis
from .stats.multiple import adjust_p as adjust_p
from .stats.nested import (
    NestedTest as NestedTest,
    nested_correlation as nested_correlation,
    nested_difference as nested_difference,
    nested_mean as nested_mean,
)
from .stats.ranks import (
    SkillingsMack as SkillingsMack,
    cliffs_delta as cliffs_delta,
    skillings_mack as skillings_mack,
)
from .workflow import batch as batch, run as run

__version__: str
__all__: list[str]
