//! Replays the files under findings/. To keep a new finding, copy it there.

use std::fs;

use weft::diff::Comparison;

use crate::library;

#[test]
fn saved_findings_stay_fixed() {
    let (linker, mut replayed) = (library(), 0);
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/differential/findings")).unwrap() {
        let path = entry.unwrap().path();
        let (name, text) = (path.display().to_string(), fs::read(&path).unwrap());
        let module = linker.assemble(&name, &text).unwrap_or_else(|error| panic!("{}", error.render(false)));
        let verdict = Comparison::new(&linker, &module, ()).replay(&text).run().unwrap();
        if let Some(difference) = verdict.difference {
            panic!("{name}: {difference}");
        }
        assert!(verdict.runs > 0 && verdict.inconclusive_runs == 0, "{name} was not compared");
        replayed += 1;
    }
    assert!(replayed > 0);
}
