//! The functions of the prelude that compiled code calls.

use crate::bytecode::Signature;

macro_rules! helpers {
    ($($variant:ident $name:literal $params:literal -> $results:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(super) enum Helper {
            $($variant,)*
        }

        impl Helper {
            pub(super) fn named(name: &str) -> Option<Helper> {
                match name {
                    $($name => Some(Helper::$variant),)*
                    _ => None,
                }
            }

            pub(super) fn name(self) -> &'static str {
                match self {
                    $(Helper::$variant => $name,)*
                }
            }

            fn counts(self) -> (usize, usize) {
                match self {
                    $(Helper::$variant => ($params, $results),)*
                }
            }
        }
    };
}

helpers! {
    Add "meta_add" 2 -> 1,
    Subtract "meta_subtract" 2 -> 1,
    Multiply "meta_multiply" 2 -> 1,
    Divide "meta_divide" 2 -> 1,
    FloorDivide "meta_floor_divide" 2 -> 1,
    Modulo "meta_modulo" 2 -> 1,
    Power "meta_power" 2 -> 1,
    Negate "meta_negate" 1 -> 1,
    BitAnd "meta_and" 2 -> 1,
    BitOr "meta_or" 2 -> 1,
    BitXor "meta_xor" 2 -> 1,
    BitNot "meta_not" 1 -> 1,
    ShiftLeft "shift_left" 2 -> 1,
    ShiftRight "shift_right" 2 -> 1,
    Concat "meta_concat" 2 -> 1,
    Length "meta_length" 1 -> 1,
    Equal "meta_equal" 2 -> 1,
    Less "meta_less" 2 -> 1,
    LessOrEqual "meta_less_or_equal" 2 -> 1,
    Greater "meta_greater" 2 -> 1,
    GreaterOrEqual "meta_greater_or_equal" 2 -> 1,
    Index "meta_index" 2 -> 1,
    NewIndex "meta_new_index" 3 -> 0,
    Call "meta_call" 1 -> 1,
    CheckCallable "check_callable" 1 -> 0,
    RawSet "refuse_key" 3 -> 0,
    AppendValues "append_values" 2 -> 1,
    StoreValues "store_values" 3 -> 0,
    ForStart "for_start" 2 -> 1,
    ForLimit "for_limit" 1 -> 1,
    ForStep "for_step" 1 -> 1,
    ForIntegerLimit "for_integer_limit" 2 -> 1,
    IsNext "is_next" 3 -> 1,
    IsIpairs "is_ipairs" 2 -> 1,
    CheckClosable "check_closable" 2 -> 0,
    Close "close_value" 1 -> 0,
    CloseAfterError "close_after_error" 2 -> 1,
    ReportCall "report_call" 0 -> 0,
    ReportReturn "report_return" 0 -> 0,
    ReportLine "report_line" 1 -> 0,
    Collect "collect_and_finalise" 0 -> 0,
    RunProgram "run_program" 1 -> 0,
}

impl Helper {
    pub(super) fn signature(self) -> Signature {
        use crate::Type::{Any, Array};
        let (params, results) = self.counts();
        match self {
            Helper::Call => Signature::new([Any, Array], [Any]).variadic(),
            _ => Signature::dynamic(params, results),
        }
    }
}
