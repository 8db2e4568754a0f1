//! Error quantiles against those of known distributions.

use mmgsim_forecast::{Forecaster, Method, Setup, backtest};

use crate::{autoregression, forecast, noisy_wave, normal_draws, setup};

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn margins_match_the_normal_quantile() {
    // Yesterday's error is the difference of two draws, and 95 % of a normal lies under 1.645 deviations.
    let forecast = forecast(setup(Method::Yesterday, 960), &noisy_wave(960, 24, 1.0), 24);
    for margins in [forecast.error_below, forecast.error_above] {
        assert!((mean(&margins) / (1.645 * 2.0_f64.sqrt()) - 1.0).abs() < 0.12, "{margins:?}");
    }
}

#[test]
fn coverage_matches_the_confidence() {
    let series = noisy_wave(130 * 24, 24, 1.0);
    for (confidence, tolerance) in [(0.8, 0.025), (0.95, 0.015), (0.99, 0.007)] {
        let score = backtest(setup(Method::Auto, 30 * 24), &series, 1, confidence).unwrap().overall;
        assert!((score.coverage_below - confidence).abs() < tolerance, "{score:?}");
        assert!((score.coverage_above - confidence).abs() < tolerance, "{score:?}");
    }
}

#[test]
fn margins_follow_the_time_of_day() {
    let deviation = |step: usize| if step % 24 < 12 { 0.1 } else { 1.0 };
    let series: Vec<f64> = (0..960).zip(normal_draws(1)).map(|(step, draw)| 10.0 + deviation(step) * draw).collect();
    let above = forecast(setup(Method::Auto, 960), &series, 24).error_above;
    assert!((6.0..16.0).contains(&(mean(&above[15..21]) / mean(&above[3..9]))), "{above:?}");
}

#[test]
fn margins_are_those_of_the_lead_that_is_acted_on() {
    // A random walk's error grows as the root of the lead.
    let walk = autoregression(1500, 1.0);
    let forecast = Forecaster::new(setup(Method::Auto, 1500)).forecast(&walk, 90, 9, 0.95).unwrap();
    let width_at = |lead: usize| {
        let steps = (lead - 1..90).step_by(9);
        mean(&steps.map(|step| forecast.error_below[step] + forecast.error_above[step]).collect::<Vec<_>>())
    };
    assert!((width_at(1) / (2.0 * 1.645) - 1.0).abs() < 0.2, "{}", width_at(1));
    assert!((2.3..3.9).contains(&(width_at(9) / width_at(1))), "{}", width_at(9));
}

#[test]
fn exact_forecasts_have_no_error() {
    let forecast = forecast(Setup { truth: Some(vec![1.0, -2.0, 3.0]), ..setup(Method::Exact, 0) }, &[1.0], 2);
    assert_eq!((forecast.values, forecast.fallback), (vec![-2.0, 3.0], None));
    assert_eq!([forecast.error_below, forecast.error_above], [[0.0; 2]; 2]);
}

#[test]
fn noise_has_the_size_set_and_follows_the_seed() {
    let series = [50.0; 500];
    let score = backtest(setup(Method::Noisy, 0), &series, 20, 0.95).unwrap().overall;
    assert!((score.rmse - 5.0).abs() < 0.15, "{score:?}");
    assert!((score.coverage_below - 0.95).abs() < 0.01 && (score.coverage_above - 0.95).abs() < 0.01, "{score:?}");
    let with_seed = |seed| forecast(Setup { seed, truth: Some(series.to_vec()), ..setup(Method::Noisy, 0) }, &[], 5);
    assert_eq!(with_seed(1), with_seed(1));
    assert_ne!(with_seed(1), with_seed(2));
}

/// With φ = exp(−1/6), an autoregression's error at lead k has a variance of 1 − φ^2k of the whole. At leads 1, 2 and 24
/// its deviation is then 0.532, 0.698 and 1 of that. The errors at leads 1 and 2 correlate by φ · 0.532 / 0.698 = 0.646
/// within a forecast, and by 0.532 / 0.698 = 0.763 for one step in two forecasts.
#[test]
fn noise_with_a_correlation_time_grows_with_the_lead_and_persists() {
    let series = [1.0; 4024];
    let mut setup = Setup { truth: Some(series.to_vec()), ..setup(Method::Noisy, 0) };
    setup.settings.noise_hours = Some(6.0);
    let mut forecaster = mmgsim_forecast::Forecaster::new(setup);
    let made: Vec<_> = (0..4000).map(|origin| forecaster.forecast(&series[..origin], 24, 24, 0.9).unwrap()).collect();
    let errors = |lead: usize| made.iter().map(|own| own.values[lead - 1] - 1.0).collect::<Vec<_>>();
    let product = |a: &[f64], b: &[f64]| mean(&a.iter().zip(b).map(|(a, b)| a * b).collect::<Vec<_>>());
    let deviation = |errors: &[f64]| product(errors, errors).sqrt();
    for (lead, expected, within) in [(1, 0.0532, 0.002), (2, 0.0698, 0.003), (24, 0.1, 0.008)] {
        assert!((deviation(&errors(lead)) - expected).abs() < within, "{lead}: {}", deviation(&errors(lead)));
        let covered = made.iter().filter(|own| own.values[lead - 1] + own.error_above[lead - 1] >= 1.0).count();
        assert!((covered as f64 / 4000.0 - 0.9).abs() < 0.035, "{lead}: {covered}");
    }
    let correlation = |a: &[f64], b: &[f64]| product(a, b) / deviation(a) / deviation(b);
    assert!((correlation(&errors(1), &errors(2)) - 0.646).abs() < 0.03);
    assert!((correlation(&errors(1)[1..], &errors(2)) - 0.763).abs() < 0.03);

    // Planned afresh every step, each step will be acted on at the shortest lead.
    let rolling = forecaster.forecast(&[], 24, 1, 0.9).unwrap();
    let share = |step: usize| rolling.error_above[step] / rolling.values[step];
    assert!((share(23) - share(0)).abs() < 1e-12);
}

#[test]
fn a_supplied_forecast_gets_margins_from_its_own_errors() {
    let series = noisy_wave(264, 24, 1.0);
    let supplied: Vec<f64> = series.iter().map(|value| value - 0.5).collect();
    let forecast = forecast(
        Setup { supplied: Some(std::sync::Arc::new(supplied.clone())), ..setup(Method::Auto, 240) },
        &series[..240],
        24,
    );
    assert_eq!((&forecast.values[..], forecast.fallback), (&supplied[240..], None));
    assert_eq!(forecast.error_below, [0.0; 24]);
    assert!((0.5..0.7).contains(&mean(&forecast.error_above)), "{:?}", forecast.error_above);
}
