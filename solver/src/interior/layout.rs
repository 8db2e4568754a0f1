//! The pattern of the Newton system, which programs with the same rows and columns share.
//!
//! Short inequalities and cones are eliminated in advance, and add `A'DA` to the unknowns' block. Equalities and long
//! inequalities, which would fill it, keep their multipliers as unknowns.

use std::ops::Range;

use super::Pattern;
use super::vectors::update_from;
use crate::ldl::Analysis;
use crate::settings::{CONVEX, INTERIOR};
use crate::{SolveError, chunks};

/// A product of two entries of `A` and one weight, and where it goes in the matrix.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub place: u32,
    pub weight: u32,
    pub entries: [u32; 2],
}

pub(crate) struct Layout {
    /// Nothing if the layout is too large to be kept for another solve.
    pattern: Option<Pattern>,
    pub(super) analysis: Analysis,
    /// The rows that keep their multipliers. Those follow the columns among the unknowns.
    pub(super) kept_rows: Vec<usize>,
    /// The sign of each pivot, in the order of elimination.
    pub(super) signs: Vec<f64>,
    /// The place of each unknown's diagonal, and of the kept rows' entries in order.
    pub(super) diagonal: Vec<u32>,
    pub(super) kept_entries: Vec<u32>,
    /// In the order of the [chunks] of the matrix that they go in.
    pub(super) terms: Vec<Term>,
}

impl std::fmt::Debug for Layout {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "Layout of {} entries", self.analysis.entries)
    }
}

impl Layout {
    pub(crate) fn new(pattern: &Pattern) -> Result<Self, SolveError> {
        let is_kept =
            |row: &usize| *row < pattern.equalities || pattern.entries(*row).len() > INTERIOR.max_eliminated_terms;
        let (kept_rows, eliminated): (Vec<usize>, Vec<usize>) = (0..pattern.first_cone_row).partition(is_kept);
        let mut terms = terms(pattern, &eliminated);
        let mut pairs: Vec<[u32; 2]> =
            terms.iter().map(|term| term.entries.map(|entry| pattern.columns[entry as usize])).collect();
        for (unknown, &row) in (pattern.width as u32..).zip(&kept_rows) {
            pairs.extend(pattern.columns[pattern.entries(row)].iter().map(|&column| [unknown, column]));
        }

        let size = pattern.width + kept_rows.len();
        let analysis = Analysis::new(size, &pairs)?;
        let place = |pair: &[u32; 2]| analysis.entry(*pair) as u32;
        update_from(&mut terms, &pairs, |term, pair| Term { place: place(&pair), ..term });
        terms.sort_by_key(|term| chunks::of(term.place as usize));
        let mut signs = vec![1.0; size];
        analysis.ranks[pattern.width..].iter().for_each(|&rank| signs[rank as usize] = -1.0);
        Ok(Self {
            diagonal: (0..size as u32).map(|unknown| place(&[unknown; 2])).collect(),
            kept_entries: pairs[terms.len()..].iter().map(place).collect(),
            pattern: (analysis.entries <= CONVEX.max_kept_entries).then(|| pattern.clone()),
            analysis,
            kept_rows,
            signs,
            terms,
        })
    }

    pub(crate) fn fits(&self, pattern: &Pattern) -> bool {
        self.pattern.as_ref() == Some(pattern)
    }

    pub(crate) fn is_worth_keeping(&self) -> bool {
        self.pattern.is_some()
    }

    /// The terms that go in one chunk of the matrix.
    pub(super) fn terms_at(&self, chunk: Range<usize>) -> Range<usize> {
        let before = |end: usize| self.terms.partition_point(|term| (term.place as usize) < end);
        before(chunk.start)..before(chunk.end)
    }

    /// How many values the factors have.
    pub(crate) fn entries(&self) -> usize {
        self.analysis.entries
    }
}

/// One triangle of `A'DA`. Each row before the cones has one weight, and each cone nine.
fn terms(pattern: &Pattern, eliminated: &[usize]) -> Vec<Term> {
    let mut terms = Vec::new();
    let mut add = |[first, second]: [usize; 2], weight: usize| {
        for a in pattern.entries(first) {
            for b in pattern.entries(second).filter(|&b| pattern.columns[b] <= pattern.columns[a]) {
                terms.push(Term { place: 0, weight: weight as u32, entries: [a as u32, b as u32] });
            }
        }
    };
    eliminated.iter().for_each(|&row| add([row; 2], row));
    for cone in 0..pattern.cones() {
        let first_row = pattern.first_cone_row + 3 * cone;
        for part in 0..9 {
            add([first_row + part / 3, first_row + part % 3], pattern.first_cone_row + 9 * cone + part);
        }
    }
    terms
}
