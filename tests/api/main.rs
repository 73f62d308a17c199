//! The embedding API, used as a host would use it, on every engine.

mod calls;
mod compiling;
mod continued;
mod coroutines;
mod debugger;
mod examples;
mod full_heaps;
mod help;
mod host_objects;
mod late_drops;
mod late_limits;
mod library;
mod limits;
mod linking;
mod long_text;
mod map_fields;
mod memory;
mod natives;
mod other_stacks;
mod pausing;
#[cfg(feature = "serde")]
mod serde_values;
mod streams;
mod support;
mod values;
mod waiting;
