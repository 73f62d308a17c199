//! The embedding API, used as a host would use it, on every engine.

mod calls;
mod compiling;
mod continued;
mod coroutines;
mod debugger;
mod debugging_mechanisms;
mod examples;
mod full_heaps;
mod help;
mod host_objects;
mod late_drops;
mod late_limits;
mod library;
mod limits;
mod linking;
mod loading;
mod long_text;
mod map_fields;
mod memory;
mod natives;
mod objects;
mod other_stacks;
mod pausing;
#[cfg(feature = "serde")]
mod serde_values;
mod streams;
mod support;
mod table_model;
mod trap_handlers;
mod values;
mod waiting;
