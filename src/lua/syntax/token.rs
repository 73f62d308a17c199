//! The tokens, and how each is spelled.

use super::source::Span;

#[derive(Clone, Copy, Debug)]
pub(super) struct Token {
    pub(super) kind: Kind,
    pub(super) span: Span,
}

macro_rules! kinds {
    (keywords { $($keyword:ident $word:literal)* } symbols { $($symbol:ident $spelling:literal)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Kind {
            $($keyword,)*
            $($symbol,)*
            Name,
            Numeral,
            String,
            /// A character that starts no token. The parser reports it, as only it knows what was expected.
            Stray,
            EndOfSource,
        }

        impl Kind {
            pub(super) fn of_word(word: &str) -> Kind {
                match word {
                    $($word => Kind::$keyword,)*
                    _ => Kind::Name,
                }
            }

            /// How a message names a token that was expected.
            pub(super) fn description(self) -> &'static str {
                match self {
                    $(Kind::$keyword => concat!("'", $word, "'"),)*
                    $(Kind::$symbol => concat!("'", $spelling, "'"),)*
                    Kind::Name => "<name>",
                    Kind::Numeral => "<number>",
                    Kind::String => "<string>",
                    Kind::Stray => "<symbol>",
                    Kind::EndOfSource => "<eof>",
                }
            }
        }
    };
}

kinds! {
    keywords {
        And "and"
        Break "break"
        Do "do"
        Else "else"
        Elseif "elseif"
        End "end"
        False "false"
        For "for"
        Function "function"
        Goto "goto"
        If "if"
        In "in"
        Local "local"
        Nil "nil"
        Not "not"
        Or "or"
        Repeat "repeat"
        Return "return"
        Then "then"
        True "true"
        Until "until"
        While "while"
    }
    symbols {
        Plus "+"
        Minus "-"
        Star "*"
        Slash "/"
        DoubleSlash "//"
        Percent "%"
        Caret "^"
        Hash "#"
        Ampersand "&"
        Tilde "~"
        Bar "|"
        ShiftLeft "<<"
        ShiftRight ">>"
        Equal "=="
        NotEqual "~="
        Less "<"
        LessOrEqual "<="
        Greater ">"
        GreaterOrEqual ">="
        Assign "="
        OpenParen "("
        CloseParen ")"
        OpenBrace "{"
        CloseBrace "}"
        OpenBracket "["
        CloseBracket "]"
        Semicolon ";"
        Colon ":"
        DoubleColon "::"
        Comma ","
        Dot "."
        DoubleDot ".."
        Ellipsis "..."
    }
}
