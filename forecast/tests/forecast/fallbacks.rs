//! Short histories and bad arguments.

use mmgsim_forecast::{ForecastError, Forecaster, Method, Setup};

use crate::{HONEST_METHODS, forecast, noisy_wave, setup};

#[test]
fn short_histories_give_stated_fallbacks() {
    let series = noisy_wave(480, 24, 1.0);
    for (method, hours, words) in [
        (Method::Auto, 0, "no history"),
        (Method::Auto, 23, "repeats the last measurement"),
        (Method::Auto, 30, "too few past errors"),
        (Method::Regression, 60, "too short"),
        (Method::LastWeek, 167, "too short"),
        (Method::Lstm, 167, "too short"),
        (Method::LastWeek, 170, "margins are those of same-time-yesterday"),
    ] {
        let fallback = forecast(setup(method, hours), &series[..hours], 1).fallback.unwrap_or_default();
        assert!(fallback.contains(words), "{method} after {hours} hours: {fallback}");
    }
    for method in HONEST_METHODS {
        assert_eq!(forecast(setup(method, 480), &series, 24).fallback, None, "{method}");
    }
}

#[test]
fn with_one_day_of_history_the_default_repeats_it() {
    let series = noisy_wave(24, 24, 1.0);
    assert_eq!(forecast(setup(Method::Auto, 24), &series, 24).values, series);
}

#[test]
fn without_past_errors_margins_span_the_measured_range() {
    let forecast = forecast(setup(Method::Auto, 3), &[1.0, 9.0, 4.0], 1);
    assert_eq!([forecast.values, forecast.error_below, forecast.error_above], [[4.0], [3.0], [5.0]]);
}

#[test]
fn a_run_from_no_history_at_all_stays_finite() {
    for step_minutes in [7, 60, 1440] {
        let day = 1440 / step_minutes as usize;
        let series = noisy_wave(12 * day, day, 1.0);
        for method in HONEST_METHODS {
            let mut forecaster = Forecaster::new(Setup { step_minutes, ..setup(method, 0) });
            for origin in (0..series.len()).step_by(day / 5 + 1) {
                let forecast = forecaster.forecast(&series[..origin], day + 2, 2, 0.95).unwrap();
                assert!(forecast.values.iter().chain(&forecast.error_above).all(|value| (0.0..100.0).contains(value)));
            }
        }
    }
}

#[test]
fn holes_in_a_supplied_forecast_are_filled_and_stated() {
    let setup = Setup {
        supplied: Some(std::sync::Arc::new([vec![f64::NAN; 120], vec![7.0, f64::NAN]].concat())),
        ..setup(Method::Auto, 120)
    };
    let mut forecaster = Forecaster::new(setup);
    let forecast = forecaster.forecast(&[2.0; 120], 3, 1, 0.9).unwrap();
    assert_eq!(forecast.values, [7.0, 2.0, 2.0]);
    assert!(forecast.fallback.unwrap().contains("supplied forecast has no value"));
}

#[test]
fn bad_arguments_are_errors() {
    let refused = |setup: Setup, history: &[f64], replan, confidence, words: &str| {
        let result = Forecaster::new(setup).forecast(history, 2, replan, confidence);
        assert!(matches!(&result, Err(ForecastError::Invalid(message)) if message.contains(words)), "{result:?}");
    };
    let good = || setup(Method::Auto, 0);
    refused(good(), &[1.0, f64::NAN], 1, 0.9, "NaN");
    refused(good(), &[1.0], 0, 0.9, "re-planning");
    refused(good(), &[1.0], 1, 95.0, "confidence");
    refused(Setup { step_minutes: 0, ..good() }, &[1.0], 1, 0.9, "minutes");
    refused(Setup { truth: Some(vec![1.0; 2]), ..setup(Method::Exact, 0) }, &[1.0], 1, 0.9, "true value");
    let mut wide = good();
    wide.settings.lstm_units = 100_000;
    refused(wide, &[1.0], 1, 0.9, "lstm_units");
}

#[test]
fn methods_are_read_as_they_are_written() {
    assert_eq!("last-week".parse(), Ok(Method::LastWeek));
    assert_eq!(Method::LastWeek.to_string(), "last-week");
    assert!("ltsm".parse::<Method>().unwrap_err().to_string().contains("lstm"));
}
