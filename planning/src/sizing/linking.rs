//! Carries each store's energy from day to day, although only a few days are planned.
//!
//! Each of the study's days follows the course of the day that stands for it, raised or lowered by what the days before
//! left. The last leads back to the first, so no level is given.

use mmgsim_microgrid::{Ends, Store, StoreColumns};
use mmgsim_solver::Model;

/// How a period's stores begin and end.
#[derive(Clone)]
pub(super) enum Midnight {
    /// As the study does. It is for a day with failures, which has no place among the others.
    Pinned,
    /// As the days before and after each of its turns leave them.
    Linked(Vec<Turn>),
    /// At these kWh, for each microgrid and each of its stores. Periods can then be planned apart.
    Held(Vec<Vec<[f64; 2]>>),
}

/// A place in the study's run of days at which a period stands.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub day: usize,
    /// How long it lasts: 1, unless days are drawn.
    pub days: f64,
}

impl Midnight {
    /// That of a period which stands for several.
    pub(super) fn of_all<'a>(members: impl Iterator<Item = &'a Self>) -> Self {
        let turns: Vec<Turn> = members.flat_map(Self::turns).copied().collect();
        if turns.is_empty() { Self::Pinned } else { Self::Linked(turns) }
    }

    pub(super) fn turns(&self) -> &[Turn] {
        if let Self::Linked(turns) = self { turns } else { &[] }
    }

    pub(super) fn ends(&self) -> Ends {
        match self {
            Self::Pinned => Ends::Pinned,
            Self::Linked(_) | Self::Held(_) => Ends::Open,
        }
    }
}

/// One store in one period.
pub(super) struct Course<'a> {
    pub columns: StoreColumns,
    pub turns: &'a [Turn],
}

impl Course<'_> {
    /// The columns of its energy before the first step and after the last.
    pub(super) fn ends(&self) -> [usize; 2] {
        let energies = &self.columns.energies_kwh;
        [energies[0], energies[energies.len() - 1]]
    }

    /// Holds those at some kWh. They can give at a `penalty`, since commitments may not allow what a relaxation did.
    pub(super) fn hold(&self, model: &mut Model, ends_kwh: [f64; 2], penalty: f64) {
        for (column, kwh) in self.ends().into_iter().zip(ends_kwh) {
            model.add_soft_range(column, [kwh; 2], penalty);
        }
    }

    /// For each of its turns, a column for how far above this course the store then begins. Their mean is zero, so
    /// that losses and reserve are right on average. A period with one turn needs none.
    fn add_offsets(&self, model: &mut Model, store: &Store) -> Vec<Option<usize>> {
        if self.turns.len() < 2 {
            return vec![None; self.turns.len()];
        }
        let offsets: Vec<usize> = self.turns.iter().map(|_| model.add_column(-store.kwh, store.kwh, 0.0)).collect();
        model.add_row(0.0, offsets.iter().zip(self.turns).map(|(&offset, turn)| (offset, turn.days)).collect(), 0.0);
        for (sign, soc) in [(1.0, store.soc_max), (-1.0, store.soc_min)] {
            // The room that the whole course leaves on this side.
            let (room, edge_kwh) = (model.add_column(0.0, store.kwh, 0.0), sign * soc * store.kwh);
            // Standing losses alone can take a course below its floor.
            let sunk_kwh = if sign < 0.0 { -edge_kwh * (1.0 - store.kept(24.0)) } else { 0.0 };
            for &energy in &self.columns.energies_kwh {
                let share = self.columns.share.map(|share| (share, -edge_kwh - sunk_kwh));
                let terms = [(energy, sign), (room, 1.0)].into_iter().chain(share).collect();
                model.add_row(f64::NEG_INFINITY, terms, if share.is_some() { 0.0 } else { edge_kwh + sunk_kwh });
            }
            offsets
                .iter()
                .for_each(|&offset| _ = model.add_row(f64::NEG_INFINITY, vec![(offset, sign), (room, -1.0)], 0.0));
        }
        offsets.into_iter().map(Some).collect()
    }
}

/// Makes each turn of one store's `courses` begin where the one before it ended. A day keeps the share `kept` of an
/// offset. What a store that cannot be charged loses is made up at a `penalty`.
pub(super) fn link(model: &mut Model, store: &Store, courses: &[Course], kept: f64, penalty: f64) {
    let mut turns = Vec::new();
    for course in courses {
        turns.extend(
            course
                .turns
                .iter()
                .zip(course.add_offsets(model, store))
                .map(|(turn, offset)| (turn, course.ends(), offset)),
        );
    }
    turns.sort_by_key(|(turn, ..)| turn.day);
    for (place, &(turn, [first, last], offset)) in turns.iter().enumerate() {
        let (_, [next_first, _], next_offset) = turns[(place + 1) % turns.len()];
        let ended = [(first, 1.0 - turn.days), (last, turn.days)]
            .into_iter()
            .chain(offset.map(|own| (own, 1.0 - turn.days * (1.0 - kept))));
        let begun = next_offset.into_iter().chain([next_first]).map(|column| (column, -1.0));
        let made_up = (kept < 1.0).then(|| (model.add_column(0.0, store.kwh, penalty), 1.0));
        let mut terms = std::collections::BTreeMap::<usize, f64>::new();
        ended.chain(begun).chain(made_up).for_each(|(column, factor)| *terms.entry(column).or_default() += factor);
        model.add_row(0.0, terms.into_iter().filter(|term| term.1 != 0.0).collect(), 0.0);
    }
}
