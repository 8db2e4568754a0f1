//! Builds `feeder.json`.

use mmgsim_network::{BusIndex, Feeder, FlowError, Phasing, PowerFlow, Span, ThermalLimit};
use mmgsim_results::{Layout, LayoutBranch, LayoutBus, LayoutRating};
use mmgsim_scenarios::CoordinatorData;

/// What a diagram of the feeder needs.
pub fn layout(CoordinatorData { feeder, line_lengths_km, .. }: &CoordinatorData) -> Result<Layout, FlowError> {
    let (phasing, mut layout) = (Phasing::new(feeder, &PowerFlow::new(feeder)?)?, Layout::default());
    for (index, bus) in feeder.buses.iter().enumerate() {
        let phase = |(key, _): (String, _)| Some(key.strip_prefix(&bus.id)?.strip_prefix('.')?.to_owned());
        layout.buses.push(LayoutBus {
            id: bus.id.clone(),
            name: bus.name.clone(),
            base_kv: bus.base_kv,
            position: bus.position,
            source: feeder.sources.iter().any(|source| source.bus.0 == index),
            phases: phasing.gauges(BusIndex(index)).into_iter().filter_map(phase).collect(),
        });
    }
    for span in feeder.spans() {
        let (from, closed, transformer) = (span.from.0, span.is_closed, span.is_transformer);
        let (length_km, rating) = (line_lengths_km.get(span.name).copied(), rating(feeder, &span));
        let branch = |to: &BusIndex| LayoutBranch {
            name: span.name.into(),
            from,
            to: to.0,
            closed,
            transformer,
            length_km,
            rating,
        };
        layout.branches.extend(span.to.iter().map(branch));
    }
    layout.branches.extend(feeder.switches.iter().enumerate().map(|(index, switch)| LayoutBranch {
        name: format!("bus switch {index}"),
        from: switch.from.0,
        to: switch.to.0,
        closed: switch.closed,
        transformer: false,
        length_km: Some(0.0),
        rating: None,
    }));
    Ok(layout)
}

/// A value for each of the layout's branches, in its order. A switch between buses is no span, and has none.
pub(crate) fn per_drawn_branch<T: Clone>(feeder: &Feeder, value: impl Fn(&Span) -> T) -> Vec<Option<T>> {
    let spans = feeder.spans().flat_map(|span| std::iter::repeat_n(Some(value(&span)), span.to.len()));
    spans.chain(feeder.switches.iter().map(|_| None)).collect()
}

/// In the unit that a datasheet would give, where the feeder keeps enough to tell.
fn rating(feeder: &Feeder, span: &Span) -> Option<LayoutRating> {
    Some(match feeder.stated_rating(span.index)? {
        ThermalLimit::Amperes(amperes) => LayoutRating::Amperes(amperes),
        ThermalLimit::Kva(kva) => LayoutRating::Kva(kva),
    })
}
