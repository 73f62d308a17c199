//! Gives a file new content, in such a way that a failure leaves the old content whole.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

/// Writes beside the file and then renames. A link keeps pointing where it did, and the file keeps
/// its owner and permissions.
pub(super) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let old = match fs::metadata(path) {
        // A device or a pipe has no content to keep.
        Ok(old) if !old.is_file() => return fs::write(path, bytes),
        Ok(old) => Some(old),
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let path = final_target(path)?;
    let writable = old.as_ref().and_then(|_| File::options().write(true).open(&path).ok());
    let renamed = through_temporary(&path, |temporary| {
        if let Some(old) = &old {
            // A file that cannot be written in place is still replaced, as a linker would replace it.
            copy_owner(old, temporary).or_else(|error| if writable.is_some() { Err(error) } else { Ok(()) })?;
            temporary.set_permissions(old.permissions())?;
        }
        temporary.write_all(bytes)?;
        temporary.sync_all()
    });
    match (renamed, writable) {
        // The owner cannot be copied, the folder is read-only, or the file is a mount point.
        (Err(error), Some(file)) if is_refusal(&error) => overwrite(file, bytes),
        (outcome, _) => outcome,
    }
}

fn is_refusal(error: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem | ResourceBusy | InvalidInput | Unsupported)
}

/// Where a chain of links ends, whether or not a file is there yet.
fn final_target(path: &Path) -> io::Result<PathBuf> {
    const MOST_LINKS: usize = 64;
    let mut path = path.to_path_buf();
    for _ in 0..MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

fn through_temporary(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let mut attempt = 0_u64;
    let (name, mut file) = loop {
        // A process that was killed may have left its file, and ids are used again.
        let name = path.with_file_name(format!(".weft-{}-{attempt}.tmp", std::process::id()));
        match File::create_new(&name) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => attempt += 1,
            file => break (name, file?),
        }
    };
    fill(&mut file).and_then(|()| fs::rename(&name, path)).inspect_err(|_| _ = fs::remove_file(&name))
}

/// Writes in place. What lies past the old end goes first, so that a full disk leaves the old content.
fn overwrite(mut file: File, bytes: &[u8]) -> io::Result<()> {
    let old_length = file.seek(SeekFrom::End(0))?;
    let (head, tail) = bytes.split_at(old_length.min(bytes.len() as u64) as usize);
    file.write_all(tail).inspect_err(|_| _ = file.set_len(old_length))?;
    file.rewind()?;
    file.write_all(head)?;
    file.set_len(bytes.len() as u64)?;
    file.sync_all()
}

#[cfg(unix)]
fn copy_owner(old: &Metadata, new: &File) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, fchown};
    let present = new.metadata()?;
    let is_same = (present.uid(), present.gid()) == (old.uid(), old.gid());
    if is_same { Ok(()) } else { fchown(new, Some(old.uid()), Some(old.gid())) }
}

#[cfg(not(unix))]
fn copy_owner(_: &Metadata, _: &File) -> io::Result<()> {
    Ok(())
}
