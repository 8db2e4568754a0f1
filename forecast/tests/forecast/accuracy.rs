//! Forecasts against answers that are known from how the series was made.

use mmgsim_forecast::{Method, Setup, backtest};
use mmgsim_series::{SeriesFile, SeriesSet, whole_file_grid};

use crate::{HONEST_METHODS, autoregression, forecast, noisy_wave, normal_draws, setup, sunshine};

#[test]
fn seasonal_methods_repeat_the_latest_day_or_week() {
    let ramp: Vec<f64> = (0..200).map(f64::from).collect();
    let daily = forecast(setup(Method::Yesterday, 200), &ramp, 49).values;
    assert_eq!([daily[0], daily[23], daily[24], daily[48]], [176.0, 199.0, 176.0, 176.0]);
    let weekly = forecast(setup(Method::LastWeek, 200), &ramp, 169).values;
    assert_eq!([weekly[0], weekly[167], weekly[168]], [32.0, 199.0, 32.0]);
}

#[test]
fn backtest_scores_match_a_hand_calculation() {
    // On a ramp of 1 an hour, yesterday is 24 too low and last week 168.
    let ramp: Vec<f64> = (0..300).map(f64::from).collect();
    let result = backtest(setup(Method::LastWeek, 290), &ramp, 3, 0.9).unwrap();
    assert_eq!(result.by_lead.iter().map(|score| score.samples).collect::<Vec<_>>(), [10, 9, 8]);
    assert_eq!((result.overall.mae, result.overall.rmse, result.overall.skill), (168.0, 168.0, Some(-6.0)));
}

#[test]
fn independent_noise_is_averaged_away() {
    // The best possible RMSE is 1. Yesterday's is the root of 2.
    let result = backtest(setup(Method::Auto, 40 * 24), &noisy_wave(60 * 24, 24, 1.0), 24, 0.9).unwrap();
    assert!((0.95..1.1).contains(&result.overall.rmse), "{:?}", result.overall);
}

#[test]
fn an_autoregression_is_forecast_nearly_at_its_optimum() {
    let series = autoregression(70 * 24, 0.9);
    let result = backtest(setup(Method::Auto, 40 * 24), &series, 4, 0.9).unwrap();
    for (lead, score) in (1..).zip(&result.by_lead) {
        let optimum = ((1.0 - 0.81_f64.powi(lead)) / 0.19).sqrt();
        assert!((0.9..1.1).contains(&(score.rmse / optimum)), "lead {lead}: {score:?}");
    }
}

#[test]
fn an_exactly_weekly_series_is_forecast_exactly() {
    let week: Vec<f64> = normal_draws(5).take(168).collect();
    let series = week.repeat(5);
    assert_eq!(forecast(setup(Method::Auto, series.len()), &series, 48).values, week[..48]);
}

#[test]
fn weekends_are_told_from_working_days() {
    // The series begins on a Wednesday, so its day 24 is a Saturday.
    let is_working = |step: usize| (step / 24 + 2) % 7 < 5;
    let series: Vec<f64> = (0..24 * 24)
        .zip(normal_draws(6))
        .map(|(step, draw)| if is_working(step) { 100.0 } else { 20.0 } + draw)
        .collect();
    let values =
        forecast(Setup { first_hour_of_week: 48.0, ..setup(Method::Regression, series.len()) }, &series, 72).values;
    assert!((values[12] - 20.0).abs() < 8.0 && (values[60] - 100.0).abs() < 8.0, "{values:?}");
}

#[test]
fn sunshine_is_never_negative_and_is_zero_at_night() {
    let series = sunshine(24);
    for method in HONEST_METHODS {
        for origin in [20 * 24, 20 * 24 + 13, 20 * 24 + 17] {
            let forecast = forecast(setup(method, 20 * 24), &series[..origin], 48);
            for (step, value) in forecast.values.iter().enumerate() {
                assert!(value - forecast.error_below[step] >= 0.0, "{method}");
                if !(4..=20).contains(&((origin + step) % 24)) {
                    assert_eq!([*value, forecast.error_above[step]], [0.0; 2], "{method} from {origin}, step {step}");
                }
            }
        }
    }
}

#[test]
fn the_unit_does_not_matter() {
    let series = sunshine(20);
    let scaled: Vec<f64> = series.iter().map(|value| value * 1e6).collect();
    let [small, large] = [&series, &scaled].map(|series| forecast(setup(Method::Auto, 400), &series[..467], 24));
    for (small, large) in [(small.values, large.values), (small.error_above, large.error_above)] {
        assert!(small.iter().zip(large).all(|(small, large)| (small - large / 1e6).abs() < 1e-6));
    }
}

#[test]
fn constant_series_stay_constant() {
    for level in [0.0, 0.1, -3.0] {
        for method in HONEST_METHODS {
            let forecast = forecast(setup(method, 480), &[level; 480], 30);
            assert!(forecast.values.iter().all(|value| (value - level).abs() < 1e-12), "{method}");
            assert!(forecast.error_above.iter().all(|error| *error < 1e-12), "{method}");
        }
    }
}

#[test]
fn the_default_beats_yesterday_on_the_example_series() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../scenarios/examples/series").as_ref();
    let mut skills = Vec::new();
    for file in ["winter.csv", "summer.csv"].map(|name| SeriesFile { file: name.into(), ..SeriesFile::default() }) {
        let grid = whole_file_grid(folder, &file, Some(60)).unwrap();
        let set = SeriesSet::read(folder, &[file], &grid).unwrap();
        for name in set.column_names().into_iter().filter(|name| *name != "heat") {
            let setup = Setup { first_hour_of_week: grid.clock(0).hour_of_week(), ..setup(Method::Auto, 28 * 24) };
            skills.extend(backtest(setup, &set.column(name).unwrap().values, 24, 0.95).unwrap().overall.skill);
        }
    }
    assert_eq!(skills.len(), 20);
    assert!(skills.iter().sum::<f64>() / 20.0 >= 0.25, "{skills:?}");
}
