//! What it costs to use a map's keys as fields.

use crate::support::{Guest, on_every_engine};

#[test]
fn a_long_name_costs_the_fuel_of_the_same_key() {
    let name = "k".repeat(6400);
    on_every_engine(|kind| {
        let fuel = |name: &str| {
            let source = format!("m := map(); for i := range 7000 {{ m.{name} = i; if m.{name} != i {{ panic(i) }} }}");
            let mut guest = Guest::new(kind, &source);
            guest.set_fuel(1 << 40);
            guest.run().unwrap();
            guest.stats().fuel_used
        };
        assert_eq!(fuel(&name) - fuel("k"), 7000 * 2 * 100);
    });
}
