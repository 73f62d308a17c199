//! Reads lines for the REPL and the debugger: from a terminal with editing, history and completion, or from a pipe.

use std::io::{self, BufRead, BufReader, IsTerminal, Read};
use std::path::PathBuf;

use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{Behavior, CompletionType, Config, Editor};

use super::failure::{Failure, Outcome};
use super::input::LineByLine;
use crate::text::MAX_SOURCE_BYTES;

pub(super) enum Line {
    Text(String),
    /// Ctrl-C.
    Cancelled,
    End,
}

pub(super) struct Prompt {
    /// `None` if the input is no terminal.
    editor: Option<Editor<Words, FileHistory>>,
    history: Option<PathBuf>,
}

impl Prompt {
    /// `name` keeps each command's history apart.
    pub(super) fn new(name: &str) -> Prompt {
        let config = Config::builder().behavior(Behavior::PreferTerm).completion_type(CompletionType::List);
        // Otherwise the prompt would erase output that does not end its line.
        let config: Config = config.check_cursor_position(true).build();
        let mut editor = io::stdin().is_terminal().then(|| Editor::with_config(config).ok()).flatten();
        let history: Option<PathBuf> = editor.as_ref().and_then(|_| history_file(name));
        // History is a convenience, and the prompt works without it.
        editor.iter_mut().zip(&history).for_each(|(editor, file)| _ = editor.load_history(file));
        Prompt { editor, history }
    }

    pub(super) fn is_interactive(&self) -> bool {
        self.editor.is_some()
    }

    /// Sets what Tab completes.
    pub(super) fn offer(&mut self, words: impl IntoIterator<Item = impl Into<String>>) {
        if let Some(editor) = &mut self.editor {
            let mut words: Vec<String> = words.into_iter().map(Into::into).collect();
            words.retain(|word| word.chars().all(is_in_word));
            words.sort();
            words.dedup();
            editor.set_helper(Some(Words(words)));
        }
    }

    pub(super) fn read(&mut self, prompt: &str) -> Outcome<Line> {
        let Some(editor) = &mut self.editor else { return read_piped() };
        match editor.readline(prompt) {
            Ok(text) => Ok(Line::Text(text)),
            Err(ReadlineError::Interrupted) => Ok(Line::Cancelled),
            Err(ReadlineError::Eof) => Ok(Line::End),
            Err(ReadlineError::Io(error)) if error.kind() == io::ErrorKind::InvalidData => Ok(Line::Cancelled),
            Err(error) => Err(Failure::usage(format!("cannot read the terminal: {error}"))),
        }
    }

    pub(super) fn remember(&mut self, entry: &str) {
        if let Some(editor) = &mut self.editor {
            _ = editor.add_history_entry(entry);
            self.history.iter().for_each(|file| _ = editor.append_history(file));
        }
    }
}

fn read_piped() -> Outcome<Line> {
    let mut line: Vec<u8> = Vec::new();
    // This buffer is never left with anything in it, since its reader stops at the end of the line.
    let read = BufReader::new(LineByLine).take(MAX_SOURCE_BYTES as u64).read_until(b'\n', &mut line);
    match read.map_err(|error| Failure::io("read the input", &error))? {
        0 => Ok(Line::End),
        MAX_SOURCE_BYTES => Err(Failure::usage("a line of the input is too long")),
        _ => Ok(Line::Text(String::from_utf8_lossy(&line).trim_end_matches(['\n', '\r']).into())),
    }
}

fn history_file(name: &str) -> Option<PathBuf> {
    let chosen: Option<PathBuf> =
        std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let folder: PathBuf = chosen.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("weft");
    std::fs::create_dir_all(&folder).ok()?;
    Some(folder.join(format!("{name}_history")))
}

fn is_in_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '.')
}

struct Words(Vec<String>);

impl rustyline::completion::Completer for Words {
    type Candidate = String;

    fn complete(&self, line: &str, at: usize, _: &rustyline::Context<'_>) -> rustyline::Result<(usize, Vec<String>)> {
        let start: usize = line[..at].trim_end_matches(is_in_word).len();
        if line[..at].trim().is_empty() {
            return Ok((at, vec!["    ".into()]));
        }
        Ok((start, self.0.iter().filter(|word| word.starts_with(&line[start..at])).cloned().collect()))
    }
}

impl rustyline::hint::Hinter for Words {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Words {}
impl rustyline::validate::Validator for Words {}
impl rustyline::Helper for Words {}
