//! A scripted HTTP handler. The request and the response are lent to the script for one call,
//! and it writes straight to the socket.
//!
//! `cargo run --example http` serves a few requests of its own on a free loopback port.

use std::error::Error;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use weft::{Engine, HostType, Instance, Linker, Members, Module};

const HANDLER: &str = r#"
func handle(request, response) {
    switch request.path {
    case "/hello":
        response.write("Hello, " + request.header("user-agent") + "!")
    case "/squares":
        for i := range 5 { response.write(string(i * i) + ";") }
    case "/forever":
        for {}
    default:
        response.status = 404
        response.write("There is no " + request.path)
    }
}
"#;

struct Request {
    path: String,
    headers: Vec<(String, String)>,
}

impl Request {
    fn read(stream: &TcpStream) -> io::Result<Request> {
        stream.set_read_timeout(Some(Duration::from_secs(30)))?;
        let mut lines = BufReader::new(stream.take(16 << 10)).lines();
        let first: String = lines.next().transpose()?.unwrap_or_default();
        let mut request: Request = Request { path: first.split(' ').nth(1).unwrap_or("/").into(), headers: Vec::new() };
        for line in lines {
            let line: String = line?;
            let Some((name, value)) = line.split_once(':') else { break };
            request.headers.push((name.into(), value.trim().into()));
        }
        Ok(request)
    }
}

impl HostType for Request {
    const NAME: &str = "Request";

    fn describe(members: &mut Members) {
        members.field("path", |request: &Request| request.path.clone());
        members.method("header", |request: &Request, wanted: &str| {
            request.headers.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.clone())
        });
    }
}

struct Response {
    socket: BufWriter<TcpStream>,
    /// `None` once the head has been sent.
    status: Option<u16>,
}

impl Response {
    fn write(&mut self, body: &[u8]) -> weft::Result<()> {
        if let Some(status) = self.status.take() {
            write!(self.socket, "HTTP/1.1 {status} \r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n")?;
        }
        Ok(self.socket.write_all(body)?)
    }

    fn set_status(&mut self, status: u16) -> weft::Result<()> {
        *self.status.as_mut().ok_or_else(|| weft::Error::new("the head has already been sent"))? = status;
        Ok(())
    }
}

impl HostType for Response {
    const NAME: &str = "Response";

    fn describe(members: &mut Members) {
        members.setter("status", Response::set_status).method("write", Response::write);
    }
}

/// Each request gets an instance of its own, so none can see what another left behind.
fn serve(linker: &Linker, module: &Module, stream: TcpStream) -> weft::Result<()> {
    let request: Request = Request::read(&stream)?;
    let mut response: Response = Response { socket: BufWriter::new(stream), status: Some(200) };
    let mut instance: Instance = linker.instantiate(module, ())?;
    instance.set_fuel(100_000);
    instance.set_max_memory(4 << 20);
    let outcome: weft::Result<()> = instance.lend(&request, |store, request| {
        store.lend_mut(&mut response, |store, response| store.call("handle", (request, response)))
    });
    match outcome {
        Ok(()) => response.write(b"")?,
        Err(error) => response.set_status(500).and_then(|()| response.write(error.message().as_bytes()))?,
    }
    Ok(response.socket.flush()?)
}

/// The status and the body of the answer.
fn fetch(server: SocketAddr, path: &str) -> io::Result<String> {
    let mut stream: TcpStream = TcpStream::connect(server)?;
    stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: {server}\r\nUser-Agent: example\r\n\r\n").as_bytes())?;
    let answer: String = io::read_to_string(stream)?;
    let (head, body): (&str, &str) = answer.split_once("\r\n\r\n").unwrap_or_default();
    Ok(format!("{} {body}", head.split(' ').nth(1).unwrap_or_default()))
}

pub(crate) fn run(engine: &Engine, out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let linker: Linker = Linker::with_library(engine);
    let module: Module = linker.compile("handler.weft", HANDLER)?;
    let listener: TcpListener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let server: SocketAddr = listener.local_addr()?;
    for path in ["/hello", "/squares", "/forever", "/nothing"] {
        let client = thread::spawn(move || fetch(server, path));
        serve(&linker, &module, listener.accept()?.0)?;
        writeln!(out, "GET {path}: {}", client.join().map_err(|_| "the client panicked")??)?;
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    run(&Engine::default(), &mut io::stdout())
}
