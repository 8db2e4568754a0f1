//! Operating envelopes on the wire.

use mmgsim_opf::envelope::Envelope;

use crate::{Invalid, v1};

impl FromIterator<Envelope> for v1::Envelopes {
    fn from_iter<Steps: IntoIterator<Item = Envelope>>(steps: Steps) -> Self {
        let parts =
            steps.into_iter().map(|Envelope { limits_kw, drawn_kvar }| (limits_kw[0], limits_kw[1], drawn_kvar));
        let (import_kw, export_kw, drawn_kvar) = parts.collect();
        Self { import_kw, export_kw, drawn_kvar, requested_import_kw: Vec::new() }
    }
}

impl v1::Envelopes {
    /// One for each of `steps` steps.
    pub fn read(&self, steps: usize) -> Result<Vec<Envelope>, Invalid> {
        for (name, values) in
            [("import_kw", &self.import_kw), ("export_kw", &self.export_kw), ("drawn_kvar", &self.drawn_kvar)]
        {
            Invalid::unless_series(name, values, steps)?;
            Invalid::unless(values.iter().all(|value| *value >= 0.0), &format!("{name} must not be negative"))?;
        }
        Invalid::unless_optional_series("requested_import_kw", &self.requested_import_kw, steps)?;
        let of_step = |step: usize| Envelope {
            limits_kw: [self.import_kw[step], self.export_kw[step]],
            drawn_kvar: self.drawn_kvar[step],
        };
        Ok((0..steps).map(of_step).collect())
    }
}
