//! Finds the name that a misspelt one was probably meant to be.

/// With these two bounds a suggestion costs little, however many and long a program's names are.
const LONGEST_NAME: usize = 48;
const MOST_CANDIDATES: usize = 5_000;

/// The closest candidate, if one is close enough. Letter case counts for nothing, and ties go by the alphabet.
pub(super) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if name.len() > LONGEST_NAME {
        return None;
    }
    let allowed: usize = if name.len() < 3 { 0 } else { (name.len() / 3).min(3) };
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
