//! One device a file, and the list that registers them.

mod battery;
mod boiler;
mod chp;
mod ev;
mod generator;
mod heat_dump;
mod heat_load;
mod heat_pump;
mod heat_store;
mod load;
mod pv;
mod wind;

// The hash that identifies a study depends on this order, so a new device goes last.
crate::registry::register! {
    first_release {
        load: Load = "Loads.",
        pv: Pv = "PV plants.",
        wind: Wind = "Wind turbines.",
        generator: Generator = "Fuelled generators.",
        battery: Battery = "Batteries.",
        heat_load: HeatLoad = "Heat demands.",
        chp: Chp = "Combined heat and power units.",
        boiler: Boiler = "Boilers.",
        heat_pump: HeatPump = "Heat pumps and electric heaters.",
        heat_store: HeatStore = "Heat stores.",
        heat_dump: HeatDump = "Coolers that take surplus heat.",
    }
    ev: Ev = "Electric vehicles, alone or as a depot.",
}
