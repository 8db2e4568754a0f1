use crate::{assert_powers, microgrid, series, trade};

fn assert_output(device: &str, weather: &[f64], expected_kw: &[f64]) {
    let site = microgrid(device);
    assert_eq!(site.validate(), []);
    let (steps, _) = trade(&site, &series("weather", weather), &vec![1.0; weather.len()], site.initial_states());
    assert_powers(&steps, 0, expected_kw);
}

#[test]
fn pv_loses_power_as_its_cells_warm() {
    // In air of 30 °C the cells reach 55 °C at 800 W/m², and 42.5 °C at 400.
    let pv = "[[pv]]\nname = 'roof'\nkw = 100\nirradiance = 'weather'\n";
    assert_output(pv, &[800.0, -2.0], &[80.0, 0.0]);
    assert_output(&format!("{pv}temperature = 30"), &[800.0, 400.0], &[80.0 * 0.88, 40.0 * 0.93]);
}

#[test]
fn wind_follows_its_power_curve_at_hub_height() {
    let wind = "[[wind]]\nname = 'mill'\nkw = 5\nspeed = 'weather'\n";
    let linear = format!("{wind}power_curve = {{ cut_in = 3.5, rated = 5, cut_out = 15, exponent = 1 }}");
    assert_output(&linear, &[3.0, 4.25, 9.0, 15.5], &[0.0, 2.5, 5.0, 0.0]);
    assert_output(
        &format!("{wind}power_curve = {{ cut_in = 2, rated = 10, cut_out = 25 }}"),
        &[6.0],
        &[5.0 * 208.0 / 992.0],
    );
    let points =
        format!("{wind}power_curve = [[3, 0], [8, 0.4], [12, 1], [25, 1]]\nheight_ratio = 16\nshear_exponent = 0.25");
    assert_output(&points, &[1.0, 5.0, 13.0], &[0.0, 3.5, 0.0]);
}
