//! A sweep's figures over its seeds: means, and differences that are paired by seed.

use mmgsim_results::{Fixed, Text};

use super::estimate::Estimate;
use super::points::{PointResult, SweepPoint};
use super::table::{Sheet, csv_cell};
use crate::figures::{self, Figure};
use crate::page::Table;
use crate::verdict::existing_breaches;
use crate::words::{NONE, number};

/// The file's name.
pub const STATISTICS_FILE: &str = "statistics.csv";
/// Its columns, after those of the keys that were varied.
pub const STATISTICS_COLUMNS: [&str; 12] = [
    "run",
    "figure",
    "n",
    "mean",
    "ci_low",
    "ci_high",
    "base",
    "pairs",
    "difference",
    "difference_ci_low",
    "difference_ci_high",
    "flagged",
];
const INTERVALS_NOTE: &str = "An interval is the 95 % confidence interval of a mean over the seeds, by \
    Student's t. A difference is taken seed by seed, so the luck that two runs share cancels. It is more than chance if \
    its interval leaves out zero.";

/// The points that differ only in their seed.
pub(super) struct Sample<'a> {
    pub seeds: &'a [PointResult],
    /// The sample that it is set against, with the same seeds. A base has none itself.
    base: Option<&'a [PointResult]>,
    /// How many of its seeds have no result, or may look cheap for a breach: one that is new or worsened, or an existing
    /// one that a sample with the same base mended.
    pub flagged: usize,
}

impl Sample<'_> {
    pub(super) fn point(&self) -> &SweepPoint {
        &self.seeds[0].point
    }

    pub(super) fn mean(&self, figure: &Figure) -> Option<Estimate> {
        Estimate::of(self.seeds.iter().filter_map(|row| row.figure(figure)))
    }

    /// Its figure less the base's, over the seeds in which both have one.
    pub(super) fn difference(&self, figure: &Figure) -> Option<Estimate> {
        let pairs = self.seeds.iter().zip(self.base?);
        Estimate::of(pairs.filter_map(|(own, base)| Some(own.figure(figure)? - base.figure(figure)?)))
    }
}

impl Sheet<'_> {
    fn runs(&self) -> usize {
        self.rows.len() / self.seeds / self.axes.iter().map(|axis| axis.values.len()).product::<usize>()
    }

    /// With several runs, each is set against the first with the same values. With one, each value of the first key
    /// is set against its first value.
    pub(super) fn samples(&self) -> Vec<Sample<'_>> {
        let (all, runs) = (Vec::from_iter(self.rows.chunks(self.seeds)), self.runs());
        let per_first_value = all.len() / self.axes.first().map_or(1, |axis| axis.values.len());
        let base_of = |place: usize| if runs > 1 { place - place % runs } else { place % per_first_value };
        let left_breaches = |row: &PointResult| row.summary().filter(|_| !row.is_flagged()).map(existing_breaches);
        // For each base and seed.
        let mut fewest_left = vec![vec![usize::MAX; self.seeds]; all.len()];
        for (place, seeds) in all.iter().enumerate() {
            for (fewest, row) in fewest_left[base_of(place)].iter_mut().zip(*seeds) {
                *fewest = left_breaches(row).map_or(*fewest, |left| left.min(*fewest));
            }
        }
        let sample = |place: usize| {
            let (seeds, base) = (all[place], base_of(place));
            let is_flagged = |&(row, &fewest): &(&PointResult, &usize)| left_breaches(row) != Some(fewest);
            let flagged = seeds.iter().zip(&fewest_left[base]).filter(is_flagged).count();
            Sample { seeds, base: (base != place).then(|| all[base]), flagged }
        };
        (0..all.len()).map(sample).collect()
    }

    /// What the bases have in common.
    pub(super) fn base_name(&self) -> String {
        match &self.rows[0].point.values[..] {
            [(key, value), ..] if self.runs() == 1 => format!("{key}={value}"),
            _ => self.rows[0].point.run.label(),
        }
    }

    /// `statistics.csv`: a row for each sample and figure.
    pub fn statistics_csv(&self) -> anyhow::Result<Vec<u8>> {
        let (figures, base) = (figures::without_base(self.summaries().next()), Text(self.base_name()));
        let mut out = csv::Writer::from_writer(Vec::new());
        let keys: Vec<_> = self.axes.iter().map(|axis| Text::from(&axis.key)).collect();
        out.serialize((keys, STATISTICS_COLUMNS))?;
        let cells = |estimate: Option<Estimate>| {
            let end = |end: usize| estimate.and_then(|own| Some(Fixed::<7>(own.interval()?[end])));
            (estimate.map(|own| own.n), estimate.map(|own| Fixed::<7>(own.mean)), end(0), end(1))
        };
        for sample in self.samples() {
            let values: Vec<_> = sample.point().values.iter().map(|(_, value)| csv_cell(value)).collect();
            for (figure, mean) in figures.iter().filter_map(|figure| Some((figure, sample.mean(figure)?))) {
                let (run, difference) = ((Text(sample.point().run.label()), figure.column), sample.difference(figure));
                let base = sample.base.map(|_| &base);
                out.serialize((&values, run, cells(Some(mean)), base, cells(difference), sample.flagged))?;
            }
        }
        Ok(out.into_inner()?)
    }

    /// The cost of the first samples, formatted for reading. One seed gives no table.
    pub(super) fn worded_statistics(&self, max_rows: usize) -> Option<Table> {
        let cost = self.figures_in(&["comparable_cost"]).pop().filter(|_| self.seeds > 1)?;
        let (keys, samples) = (self.axes.iter().map(|axis| axis.key.clone()), self.samples());
        let mut headings = Vec::from_iter(keys.chain(["Run", "n", "Flagged"].map(String::from)));
        headings.extend([cost.label.clone(), format!("Less {}", self.base_name())]);
        let mut table = Table::new("Means over the seeds", self.axes.len() + 1, headings);
        let worded = |estimate: Option<Estimate>| match estimate {
            Some(Estimate { mean, half_width: Some(half), .. }) => format!("{} ± {}", number(mean, 2), number(half, 2)),
            Some(Estimate { mean, .. }) => number(mean, 2),
            None => NONE.into(),
        };
        for sample in samples.iter().take(max_rows) {
            let (mean, flagged) = (sample.mean(&cost), sample.flagged);
            let mut cells: Vec<_> = sample.point().values.iter().map(|(_, value)| value.clone()).collect();
            cells.extend([sample.point().run.label(), mean.map_or(0, |mean| mean.n).to_string(), flagged.to_string()]);
            cells.extend([worded(mean), worded(sample.difference(&cost))]);
            table.push(cells).flagged = flagged > 0;
        }
        table.note(INTERVALS_NOTE);
        table.note(format!(
            "A flagged seed has no result, has a new or worsened breach, or leaves existing breaches that another row \
             mends. {STATISTICS_FILE} has every row and figure."
        ));
        Some(table)
    }
}
