//! The constants of the geometries and spacings that lines use, each worked out once.

use std::collections::HashMap;
use std::rc::Rc;

use crate::read::opendss::catalog::Catalog;
use crate::read::opendss::objects::{Constants, DEFAULT_EARTH_OHM_M, Earth, EarthModel, Layout};
use crate::read::opendss::refusal::Result;

#[derive(Default)]
pub struct Layouts {
    /// By layout, earth model and the bits of the earth's resistivity.
    known: HashMap<(Layout, EarthModel, u64), Rc<Constants>>,
    /// For each geometry, the model of the first line that used it.
    first_models: HashMap<usize, EarthModel>,
    /// The earth model of the last line that had a geometry or a spacing.
    last_model: Option<EarthModel>,
}

impl Layouts {
    /// The constants for the next line. Lines must be taken in the order in which the script makes them.
    pub fn constants(&mut self, layout: &Layout, catalog: &Catalog, earth: Earth) -> Result<Rc<Constants>> {
        let model = self.model_in_effect(layout, catalog, earth);
        let key = (layout.clone(), model, earth.ohm_m.to_bits());
        if let Some(known) = self.known.get(&key) {
            return Ok(known.clone());
        }
        let constants = Rc::new(layout.constants(catalog, Earth { model, ..earth })?);
        self.known.insert(key, constants.clone());
        Ok(constants)
    }

    /// OpenDSS caches line constants, so a line does not always get its own earth model. A geometry uses the model of
    /// its first line, or the default if it is an unchanged copy. A spacing uses the model of the line before.
    fn model_in_effect(&mut self, layout: &Layout, catalog: &Catalog, earth: Earth) -> EarthModel {
        let last_model = self.last_model.replace(earth.model).unwrap_or(EarthModel::Deri);
        // A resistivity other than the default makes OpenDSS compute the constants again.
        let is_kept = earth.ohm_m == DEFAULT_EARTH_OHM_M;
        match layout {
            Layout::Spacing(..) if is_kept => last_model,
            Layout::Spacing(..) => earth.model,
            Layout::Geometry(_) if is_kept && layout.is_plain_copy(catalog) => EarthModel::Deri,
            Layout::Geometry(place) => *self.first_models.entry(*place).or_insert(earth.model),
        }
    }
}
