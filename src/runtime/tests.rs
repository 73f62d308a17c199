//! Tests that look inside the heap and the shapes. What hosts can see is tested in `tests/api`.

use std::sync::mpsc;
use std::time::Duration;

use super::heap::OwnedHeap;
use super::{Array, Context, Heap, Map, Record, ShapeId, Text, Value};
use crate::bytecode::Tag;
use crate::{EngineKind, Fields, Instance, Linker, Module};

fn array(heap: &Heap, elements: impl IntoIterator<Item = Value>) -> Value {
    Array::create(heap, elements.into_iter().collect::<Vec<_>>().into_iter()).unwrap()
}

/// A graph with all that the collector treats specially: a container too wide for its stack and for
/// one step, a chain too deep for recursion, and an object with more references than a tally holds.
fn tangle(heap: &Heap, is_cyclic: bool) -> Value {
    let popular = array(heap, [Text::create(heap, &[b'x'; 300]).unwrap()]);
    let mut chain = Value::NIL;
    for link in 0..150 {
        chain = match link % 3 {
            0 => array(heap, [chain]),
            1 => Record::create(heap, Tag::Cell, 0, [chain].into_iter()).unwrap(),
            _ => {
                let map = Map::create(heap).unwrap();
                map.as_map().unwrap().insert(&Value::int(0), chain).unwrap();
                map
            }
        };
    }
    let spoke = |_| Record::create(heap, Tag::Pair, 0, [popular.clone(), array(heap, [])].into_iter()).unwrap();
    let root = array(heap, (0..1100).map(spoke).chain([chain]));
    if is_cyclic {
        popular.as_array().unwrap().push(root.clone()).unwrap();
    }
    root
}

#[test]
fn a_collection_can_be_given_up_at_any_step() {
    let heap = OwnedHeap::new();
    let kept = tangle(&heap, true);
    let live = heap.live_objects();
    let mut given_up = 0;
    for work in (0..).step_by(293) {
        drop(tangle(&heap, true));
        heap.alarm.fall_due_after(work);
        let is_finished = heap.collect_cycles();
        heap.alarm.disarm();
        // What the next collection frees must not depend on the marks that this one left.
        let held_since = kept.as_array().unwrap().get(7);
        drop(tangle(&heap, false));
        assert!(heap.collect_cycles());
        assert_eq!(heap.live_objects(), live, "given up after {work}");
        drop(held_since);
        if is_finished {
            break;
        }
        given_up += 1;
    }
    assert!(given_up > 50);
    drop(kept);
    heap.collect_cycles();
    assert_eq!((heap.live_objects(), heap.used_bytes()), (0, 0));
}

#[test]
fn freeing_stops_when_it_is_overdue_and_the_next_collection_finishes_it() {
    let heap = OwnedHeap::new();
    for work in (0..2000).step_by(97) {
        let (first, second) = (tangle(&heap, false), tangle(&heap, false));
        let each = heap.live_objects() / 2;
        heap.alarm.fall_due_after(work);
        drop(first);
        heap.alarm.disarm();
        let left_behind = heap.live_objects() - each;
        drop(second);
        assert!(left_behind > 0 && heap.live_objects() == left_behind, "stopped after {work}");
        heap.collect_cycles();
        assert_eq!((heap.live_objects(), heap.used_bytes()), (0, 0));
    }
}

#[test]
fn a_map_that_is_overdue_gives_up_growing_and_stays_whole() {
    let heap = OwnedHeap::new();
    let value = Map::create(&heap).unwrap();
    let map = value.as_map().unwrap();
    heap.alarm.fall_due_after(100);
    let filled = (0..1000).take_while(|&key| map.insert(&Value::int(key), Value::int(-key)).is_ok()).count();
    heap.alarm.disarm();
    map.insert(&Value::int(-1), Value::NIL).unwrap();
    assert!(filled < 1000 && map.len() == filled + 1);
    assert!((0..filled as i64).all(|key| map.get(&Value::int(key)).unwrap().as_int() == Some(-key)));
}

#[test]
#[cfg(debug_assertions)]
#[should_panic = "a value's object was freed"]
#[cfg_attr(feature = "no-free-lists", ignore = "a freed cell is returned to the system")]
fn the_checked_mode_sees_a_use_after_free() {
    let heap = OwnedHeap::new();
    let (tag, bits) = array(&heap, []).into_raw();
    // SAFETY: the first takes over the count. The second is the fault, but the cell is still the heap's.
    let [first, second] = [(); 2].map(|()| std::mem::ManuallyDrop::new(unsafe { Value::from_raw(tag, bits) }));
    drop(std::mem::ManuallyDrop::into_inner(first));
    second.as_array();
}

const NEIGHBOURS: &str = r#"
    made := nil
    func computed(seed) { for i := range 300 { s := {}; s["k" + string(seed * 300 + i)] = i } }
    func permuted(seed) {
        for i := range 150 {
            s, n := {}, (seed * 150 + i) * 2654435761
            for _ := range 9 {
                switch n % 7 {
                case 0: s.a = 0
                case 1: s.b = 0
                case 2: s.c = 0
                case 3: s.d = 0
                case 4: s.e = 0
                case 5: s["f"] = 0
                default: s.g = 0
                }
                n /= 7
            }
        }
    }
    func in_sight() { s := {g: 1}; s.e = 2; s.c = 3; s.a = 4; s.b = 5; s.d = 6; made = s }
    func place(s) { s.x = 1; s.y = 2; return s }
    func by_helper() { made = place({kind: 0}) }
    func by_key() { made = {}; for _, key := range ["left", "right"] { made[key] = 0 } }
    func keep(s) { made = s }
"#;

fn neighbours(kind: EngineKind) -> (Linker, Module) {
    let linker = Linker::with_library(&kind.into());
    let module = linker.compile("neighbours.weft", NEIGHBOURS).unwrap();
    (linker, module)
}

fn has_made_a_shaped_struct(instance: &Instance) -> bool {
    let context: &Context = &instance.context;
    let made = context.program().bytecode().globals.iter().position(|name| name == "made").unwrap();
    ShapeId(context.globals()[made].as_struct().unwrap().id()) != ShapeId::DICTIONARY
}

#[test]
fn guests_cannot_use_up_the_shapes_that_their_neighbours_need() {
    for &kind in EngineKind::ALL {
        let (linker, module) = neighbours(kind);
        for seed in 0..24 {
            let mut hostile = linker.instantiate(&module, ()).unwrap();
            hostile.call::<()>("computed", seed).unwrap();
            hostile.call::<()>("permuted", seed).unwrap();
        }
        let mut victim = linker.instantiate(&module, ()).unwrap();
        for way in ["in_sight", "by_helper", "by_key"] {
            victim.call::<()>(way, ()).unwrap();
            assert!(has_made_a_shaped_struct(&victim), "{way} on {kind}");
        }
        victim.call::<()>("keep", (Fields([("unheard", 1), ("of", 2)]),)).unwrap();
        assert!(has_made_a_shaped_struct(&victim), "the host's struct on {kind}");
    }
}

#[test]
fn adding_fields_takes_no_lock_that_instances_share() {
    for &kind in EngineKind::ALL {
        let (linker, module) = neighbours(kind);
        let run = |seed: i64| {
            let mut instance = linker.instantiate(&module, ()).unwrap();
            instance.call::<()>("computed", seed).unwrap();
            for way in ["in_sight", "by_helper", "by_key"] {
                instance.call::<()>(way, ()).unwrap();
            }
            instance
        };
        let first = run(0);
        let (finished, has_finished) = mpsc::channel();
        std::thread::scope(|scope| {
            let _held = first.context.program().shapes().lock();
            scope.spawn(|| finished.send(has_made_a_shaped_struct(&run(1))));
            assert_eq!(has_finished.recv_timeout(Duration::from_secs(60)), Ok(true), "{kind}");
        });
    }
}
