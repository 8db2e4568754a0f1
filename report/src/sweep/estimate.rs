//! The mean of a sample, with its confidence interval.

use distrs::StudentsT;

/// The share of such intervals that hold the true mean.
const CONFIDENCE: f64 = 0.95;

/// What some seeds say of a figure's mean over all seeds.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub n: usize,
    pub mean: f64,
    /// By Student's t. One value gives none.
    pub half_width: Option<f64>,
}

impl Estimate {
    /// Nothing for an empty sample.
    pub fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let values: Vec<f64> = values.collect();
        let (n, count) = (values.len(), values.len() as f64);
        let mean = values.iter().sum::<f64>() / count;
        let half_width = (n > 1).then(|| {
            let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
            StudentsT::ppf(0.5 + CONFIDENCE / 2.0, count - 1.0) * (variance / count).sqrt()
        });
        (n > 0).then_some(Self { n, mean, half_width })
    }

    pub fn interval(&self) -> Option<[f64; 2]> {
        self.half_width.map(|half_width| [self.mean - half_width, self.mean + half_width])
    }
}

#[cfg(test)]
mod tests {
    use super::Estimate;

    /// Student's own data (1908): the extra hours of sleep of ten patients. R's `t.test` gives the interval.
    #[test]
    fn the_interval_is_that_of_students_sleep_data() {
        let estimate = Estimate::of([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4].into_iter()).unwrap();
        let [low, high] = estimate.interval().unwrap();
        assert!((estimate.mean - 1.58).abs() < 1e-12);
        assert!((low - 0.700_114_2).abs() < 1e-5 && (high - 2.459_885_8).abs() < 1e-5, "{low} {high}");
    }

    #[test]
    fn one_value_has_no_interval_and_none_has_no_mean() {
        assert!(Estimate::of([3.0].into_iter()).unwrap().interval().is_none());
        assert!(Estimate::of(std::iter::empty()).is_none());
    }
}
