//! Standard input, output and error.

use std::error::Error as _;
use std::io::{self, BufWriter, Cursor, Read, Write};

use weft::{Caller, Capture, TrapKind};

use crate::support::{Guest, linker, on_every_engine, trap_kind};

struct Broken;

impl Write for Broken {
    fn write(&mut self, _: &[u8]) -> io::Result<usize> {
        Err(io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Broken {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::ConnectionReset.into())
    }
}

/// Gives a few bytes at a time.
struct Trickle(Cursor<Vec<u8>>, usize);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = buffer.len().min(self.1);
        self.0.read(&mut buffer[..count])
    }
}

#[test]
fn a_guest_has_no_streams_until_it_is_given_some() {
    on_every_engine(|kind| {
        let module = linker(kind).compile("t", "print(1)\nreturn string([read_line(), args()])").unwrap();
        let mut instance = linker(kind).instantiate(&module, ()).unwrap();
        assert_eq!(instance.eval::<String>().unwrap(), "[nil, []]");
        instance.set_args(["-x", ""]);
        instance.set_stdin(&b"line"[..]);
        assert_eq!(instance.eval::<String>().unwrap(), r#"["line", ["-x", ""]]"#);
    });
}

#[test]
fn output_is_complete_and_in_order_after_a_trap() {
    on_every_engine(|kind| {
        let source = r#"write("a", 1, 2.0)
            say("b")
            warn("c")
            print(strings.repeat("x", 100000), [nil], -5)
            print()
            panic(1)"#;
        let mut guest = Guest::with(kind, source, |linker| {
            linker.func("say", |mut caller: Caller, text: &str| caller.write_stdout(text));
            linker.func("warn", |mut caller: Caller, text: &str| caller.write_stderr(text));
        });
        let both = Capture::new();
        guest.set_stdout(BufWriter::new(both.clone()));
        guest.set_stderr(both.clone());
        assert_eq!(trap_kind(guest.run()), TrapKind::Thrown);
        assert_eq!(both.take(), format!("a12.0bc{} [nil] -5\n\n", "x".repeat(100_000)));
    });
}

#[test]
fn a_prompt_is_written_before_input_is_read() {
    struct Echo(Capture);
    impl Read for Echo {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.take_bytes().as_slice().read(buffer)
        }
    }
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, "print(\"name?\")\nreturn read_line()");
        let output = guest.output.clone();
        guest.set_stdin(Echo(output));
        assert_eq!(guest.eval::<String>().unwrap(), "name?");
    });
}

#[test]
fn lines_and_their_fuel_do_not_depend_on_how_input_arrives() {
    let input = format!("a\r\n\n{}\nb\rc", "x".repeat(10_000));
    on_every_engine(|kind| {
        let fuel = [1, 100, 1 << 20].map(|piece| {
            let mut guest =
                Guest::new(kind, "for { line := read_line()\n if line == nil { break }\n write(len(line), \" \") }");
            guest.set_stdin(Trickle(Cursor::new(input.clone().into()), piece));
            guest.set_fuel(100_000);
            assert_eq!(guest.printed(), "1 0 10000 3 ");
            guest.stats().fuel_used
        });
        assert!(fuel[0] > 150 && fuel == [fuel[0]; 3], "{fuel:?}");
    });
}

#[test]
fn an_endless_line_reaches_a_limit() {
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, "read_line()");
        guest.set_stdin(io::repeat(b'x'));
        guest.set_max_memory(1 << 20);
        assert_eq!(trap_kind(guest.run()), TrapKind::OutOfMemory);
        guest.set_fuel(1000);
        assert_eq!(trap_kind(guest.run()), TrapKind::OutOfFuel);
    });
}

#[test]
fn a_failed_stream_is_an_error_that_names_its_cause() {
    on_every_engine(|kind| {
        let source = "func once() { print(1) }\nfunc forever() { for { try { print(1) } catch e { } } }\nfunc read() { read_line() }";
        let mut guest = Guest::new(kind, source);
        guest.set_stdout(Broken);
        guest.set_stdin(Broken);
        for (name, cause) in [("once", "broken pipe"), ("forever", "broken pipe"), ("read", "connection reset")] {
            let error = guest.call::<()>(name, ()).unwrap_err();
            assert_eq!(error.trap_kind(), Some(TrapKind::Io));
            assert_eq!(error.source().unwrap().downcast_ref::<io::Error>().unwrap().kind().to_string(), cause);
        }
        let output = guest.output.clone();
        guest.set_stdout(output);
        guest.call::<()>("once", ()).unwrap();
        assert_eq!(guest.output.take(), "1\n");
    });
}
