//! Messages about a place in a source file, and how they are shown.

use std::fmt;
use std::ops::{Deref, Range};

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::escape;
use super::escape::push_escaped;

/// How many characters of a long line are kept before the place, and from the place on.
const WINDOW_BEFORE: usize = 60;
const WINDOW_AFTER: usize = 100;

/// One thing that is wrong with a program. Its texts hold no control characters, so they are safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Details {
    message: String,
    is_warning: bool,
    help: Option<String>,
    file: Option<String>,
    /// The line, column and width.
    place: Option<(u32, u32, u32)>,
    excerpt: Option<Excerpt>,
}

/// The part of a source line that is shown.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Excerpt {
    text: String,
    marked: Range<usize>,
}

impl Excerpt {
    fn new(line: &str, column: u32, width: u32) -> Excerpt {
        let first: usize = column.saturating_sub(1) as usize;
        let skipped: usize = if first > 2 * WINDOW_BEFORE { first - WINDOW_BEFORE } else { 0 };
        let mut characters = line.chars().skip(skipped);
        let mut text: String = if skipped > 0 { "...".into() } else { String::new() };
        let mut take = |count: usize| {
            for character in characters.by_ref().take(count) {
                if character == '\t' { text.push_str("    ") } else { push_escaped(&mut text, character) }
            }
            text.len()
        };
        let width: usize = (width as usize).clamp(1, WINDOW_AFTER);
        let marked: Range<usize> = take(first - skipped)..take(width);
        take(WINDOW_AFTER - width);
        if characters.next().is_some() {
            text.push_str("...");
        }
        Excerpt { text, marked }
    }
}

impl Diagnostic {
    /// A message that has no place yet.
    pub fn new(message: impl AsRef<str>) -> Diagnostic {
        Diagnostic(Box::new(Details { message: escape(message.as_ref()).into(), ..Details::default() }))
    }

    /// Adds advice on how to mend it.
    #[must_use]
    pub fn with_help(mut self, help: impl AsRef<str>) -> Diagnostic {
        self.0.help = Some(escape(help.as_ref()).into());
        self
    }

    #[must_use]
    pub(crate) fn with_optional_help(self, help: Option<impl AsRef<str>>) -> Diagnostic {
        help.into_iter().fold(self, Diagnostic::with_help)
    }

    /// Makes it render as a warning.
    #[cfg(feature = "cli")]
    #[must_use]
    pub(crate) fn into_warning(mut self) -> Diagnostic {
        self.0.is_warning = true;
        self
    }

    /// Names the file, for a problem that has no line.
    #[must_use]
    pub fn in_file(mut self, file: &str) -> Diagnostic {
        self.0.file = Some(escape(file).into());
        self
    }

    /// Points at `width` characters of a file whose whole text is `source`, which may be empty.
    /// Lines and columns count from 1.
    #[must_use]
    pub fn at(self, file: &str, source: &str, line: u32, column: u32, width: u32) -> Diagnostic {
        let text: Option<&str> = line.checked_sub(1).and_then(|index| source.lines().nth(index as usize));
        self.on_line(file, text.unwrap_or_default(), line, column, width)
    }

    /// As [`at`](Self::at), for a caller that has the line's text at hand.
    #[must_use]
    pub(crate) fn on_line(mut self, file: &str, text: &str, line: u32, column: u32, width: u32) -> Diagnostic {
        self.0.place = Some((line, column, width));
        self.0.excerpt = (!text.is_empty()).then(|| Excerpt::new(text, column, width));
        self.in_file(file)
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// How it might be mended.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The file's name.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The line, counted from 1.
    pub fn line(&self) -> Option<u32> {
        self.0.place.map(|(line, _, _)| line)
    }

    /// The column in characters, counted from 1.
    pub fn column(&self) -> Option<u32> {
        self.0.place.map(|(_, column, _)| column)
    }

    /// How many characters it covers; 0 if that is not known.
    pub fn width(&self) -> u32 {
        self.0.place.map_or(0, |(_, _, width)| width)
    }

    /// The source line as it is shown: of a very long one, the part around the place.
    pub fn source_line(&self) -> Option<&str> {
        self.0.excerpt.as_ref().map(|excerpt| excerpt.text.as_str())
    }

    /// The message with its place, source line and help, on several lines with no final line end.
    pub fn render(&self, color: bool) -> String {
        let level = if self.0.is_warning { Level::WARNING } else { Level::ERROR };
        let mut group: Group<'_> = Group::with_title(level.primary_title(self.message()));
        group = match (&self.0.excerpt, self.0.place) {
            (Some(Excerpt { text, marked }), Some((line, _, _))) => {
                let snippet = Snippet::source(text).path(self.file()).line_start(line as usize);
                group.element(snippet.annotation(AnnotationKind::Primary.span(marked.clone())))
            }
            (_, Some((line, column, _))) => group
                .elements(self.file().map(|file| Origin::path(file).line(line as usize).char_column(column as usize))),
            (_, None) => group.elements(self.file().map(Origin::path)),
        };
        group = group.elements(self.help().map(|help| Level::HELP.message(help)));
        let renderer: Renderer = if color { Renderer::styled() } else { Renderer::plain() };
        let shown: String = renderer.term_width(usize::from(u16::MAX)).render(&[group]);
        let (Some(Excerpt { text, marked }), Some((line, column, _))) = (&self.0.excerpt, self.0.place) else {
            return shown;
        };
        // The renderer counts columns in the excerpt, where tabs are spread and a long line is cut.
        let place = |column: usize| format!("{}:{line}:{column}\n", self.file().unwrap_or_default());
        shown.replacen(&place(text[..marked.start].chars().count() + 1), &place(column as usize), 1)
    }
}

/// One line: `file:line:column: message (help)`.
impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.file(), self.0.place) {
            (Some(file), Some((line, column, _))) => write!(out, "{file}:{line}:{column}: ")?,
            (Some(file), None) => write!(out, "{file}: ")?,
            (None, _) => {}
        }
        out.write_str(self.message())?;
        self.help().map_or(Ok(()), |help| write!(out, " ({help})"))
    }
}

impl std::error::Error for Diagnostic {}

/// Why a program was rejected: a list of [`Diagnostic`]s.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Diagnostics {
    list: Vec<Diagnostic>,
    incomplete: bool,
}

impl Diagnostics {
    /// More errors than this help nobody, and the bound keeps hostile input cheap.
    const MOST: usize = 20;

    /// Adds one, unless the list is full or ends with the same.
    pub(crate) fn push(&mut self, diagnostic: Diagnostic) {
        if !self.is_full() && self.list.last() != Some(&diagnostic) {
            self.list.push(diagnostic);
        }
    }

    /// Whether there is no use in looking for more. Ask before making one, which takes a walk along its line.
    pub(crate) fn is_full(&self) -> bool {
        self.list.len() >= Diagnostics::MOST
    }

    /// Succeeds if the list is empty; otherwise gives it, in the order of the source if that is one file.
    pub(crate) fn into_result(mut self) -> Result<(), Diagnostics> {
        if self.list.iter().all(|diagnostic| diagnostic.file() == self.list[0].file()) {
            self.list.sort_by_key(|diagnostic| diagnostic.0.place);
        }
        if self.list.is_empty() { Ok(()) } else { Err(self) }
    }

    pub(crate) fn mark_incomplete(&mut self) {
        self.incomplete = true;
    }

    /// Whether the text only ended too soon, so that more lines could make it right.
    pub fn is_incomplete(&self) -> bool {
        self.incomplete
    }

    /// Each one [rendered](Diagnostic::render), with an empty line between them.
    pub fn render(&self, color: bool) -> String {
        self.list.iter().map(|diagnostic| diagnostic.render(color)).collect::<Vec<String>>().join("\n\n")
    }
}

impl Deref for Diagnostics {
    type Target = [Diagnostic];

    fn deref(&self) -> &[Diagnostic] {
        &self.list
    }
}

impl From<Diagnostic> for Diagnostics {
    fn from(diagnostic: Diagnostic) -> Diagnostics {
        Diagnostics { list: vec![diagnostic], incomplete: false }
    }
}

/// One line for each.
impl fmt::Display for Diagnostics {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.list.iter().map(Diagnostic::to_string).collect::<Vec<String>>().join("\n"))
    }
}

impl std::error::Error for Diagnostics {}
