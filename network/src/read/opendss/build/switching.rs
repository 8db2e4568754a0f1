//! Opens what switch controls, fuses, reclosers and relays hold open.

use mmgsim_input::Problems;

use crate::read::MAX_PROBLEMS;
use crate::read::notes::Notes;
use crate::read::opendss::catalog::Catalog;
use crate::read::opendss::objects::Switchgear;
use crate::read::opendss::refusal::Refusal;

/// OpenDSS puts every such device in its normal state whenever the mode of solution is set. So where a script asks for
/// another state, the result depends on what is run after it, and the script is refused.
pub fn apply(catalog: &mut Catalog, notes: &mut Notes) -> Result<(), Problems> {
    let (mut problems, mut opened) = (Vec::new(), Vec::new());
    for entry in catalog.entries.iter().filter(|entry| entry.common.is_enabled) {
        let Some(gear @ &Switchgear { switched: (Some(place), terminal), .. }) = entry.get() else { continue };
        let element = &catalog.entries[place];
        if gear.is_locked {
            if gear.is_open != gear.is_stated_open && gear.is_open == Some(true) {
                notes.add("locked, so its action does not open it, as in OpenDSS", entry.id());
            }
            opened.extend((gear.is_stated_open == Some(true)).then_some((place, terminal)));
            continue;
        }
        let is_normally_open = gear.is_normally_open == Some(true);
        let is_opened =
            element.common.is_open_at_any_end || element.common.opened_terminals().any(|opened| opened == terminal);
        let is_at_odds =
            gear.is_open.is_some_and(|is_open| is_open != is_normally_open) || (is_opened && !is_normally_open);
        if is_at_odds && element.common.is_enabled && problems.len() < MAX_PROBLEMS {
            let [normal, asked] = if is_normally_open { ["open", "close"] } else { ["close", "open"] };
            let message = format!(
                "{} is told to {asked}, but OpenDSS would {normal} it again at the next `Set mode`, as that is normal",
                element.id()
            );
            problems.push(entry.problem(Refusal::new(message, format!("give it normal={asked}, or disable it"))));
        }
        opened.extend(is_normally_open.then_some((place, terminal)));
    }
    for (place, terminal) in opened {
        catalog.entries[place].common.switch(terminal, None, true);
    }
    if problems.is_empty() { Ok(()) } else { Err(Problems(problems)) }
}
