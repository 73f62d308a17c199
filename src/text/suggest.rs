//! Finds the name that a misspelt one was probably meant to be.

/// With these two bounds a suggestion costs little, however many and long a program's names are.
const LONGEST_NAME: usize = 48;
const MOST_CANDIDATES: usize = 5_000;

/// The closest candidate, if one is close enough. Letter case counts for nothing, and ties go by the alphabet.
pub(super) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if name.len() > LONGEST_NAME {
        return None;
    }
    let allowed = allowed_edits(name.len());
    let lowercase: String = name.to_lowercase();
    let scored = candidates
        .into_iter()
        .take(MOST_CANDIDATES)
        .filter(|&candidate| candidate != name && candidate.len().abs_diff(name.len()) <= allowed)
        .map(|candidate| (strsim::osa_distance(&lowercase, &candidate.to_lowercase()), candidate));
    scored.filter(|&(distance, _)| distance <= allowed).min().map(|(_, candidate)| candidate)
}

/// The [`nearest`] candidate as a line of help.
pub(crate) fn did_you_mean<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<String> {
    nearest(name, candidates).map(|candidate| format!("did you mean `{candidate}`?"))
}

/// As [`did_you_mean`], in microseconds, for a mistake that a running guest can repeat at will.
pub(crate) fn did_you_mean_briefly<'a>(name: &[u8], candidates: impl Iterator<Item = &'a [u8]>) -> Option<String> {
    const MOST_COMPARED: usize = 16;
    if name.len() > LONGEST_NAME {
        return None;
    }
    let letters = |name: &[u8]| name.iter().fold(0_u128, |set, byte| set | 1 << (byte.to_ascii_lowercase() % 128));
    let (wanted, allowed) = (letters(name), allowed_edits(name.len()));
    // An edit changes at most two of the letters that a name uses, which rules out most names cheaply.
    let mut likely: Vec<(u32, &[u8])> = candidates
        .take(MOST_CANDIDATES)
        .filter(|candidate| candidate.len().abs_diff(name.len()) <= allowed)
        .map(|candidate| ((letters(candidate) ^ wanted).count_ones(), candidate))
        .filter(|&(unshared, _)| unshared as usize <= 2 * allowed)
        .collect();
    likely.sort_by_key(|&(unshared, _)| unshared);
    let likely = likely.into_iter().take(MOST_COMPARED).filter_map(|(_, candidate)| str::from_utf8(candidate).ok());
    did_you_mean(str::from_utf8(name).ok()?, likely)
}

fn allowed_edits(length: usize) -> usize {
    (length / 3).min(3)
}
