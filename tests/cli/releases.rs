//! The module files that earlier releases made of their examples. They must never be made again.

use std::path::{Path, PathBuf};

use crate::harness::{ENGINES, Folder, finish};

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    folder.read_dir().unwrap().map(|entry| entry.unwrap().path())
}

#[test]
fn released_modules_print_what_they_did() {
    let releases = entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/releases"));
    let files = releases.filter(|release| release.is_dir()).flat_map(|release| entries(&release));
    let modules: Vec<_> = files.filter(|file| file.extension().is_some_and(|suffix| suffix == "wfb")).collect();
    assert!(modules.len() >= 9);
    let folder = Folder::with(&[]);
    for module in modules {
        let expected = std::fs::read_to_string(module.with_extension("out")).unwrap();
        for engine in ENGINES {
            let command = folder.command(&["run", module.to_str().unwrap(), "--engine", engine, "15"]);
            finish(command, b"the cat saw the dog\nThe dog ran\n").exits(0).prints(&expected);
        }
    }
}
