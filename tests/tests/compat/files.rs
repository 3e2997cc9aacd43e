//! Files and directories.

use std::collections::BTreeSet;
use std::io::{ErrorKind, SeekFrom};

use async_pi::compat as tokio;
use async_pi_tests::order::Gate;
use futures::poll;
use tokio::fs::{self, File};
use tokio::io::{self, AsyncReadExt, AsyncSeekExt, AsyncWriteExt};
use tokio::runtime::{Builder, Runtime};

/// A runtime whose one blocking thread is taken until the gate opens.
fn stalled() -> (Runtime, Gate) {
    let runtime = Builder::new_multi_thread().max_blocking_threads(1).build();
    let (runtime, gate) = (runtime.unwrap(), Gate::default());
    let own = gate.clone();
    runtime.spawn_blocking(move || own.block());
    gate.reached_by(1);
    (runtime, gate)
}

#[tokio::test]
async fn each_operation_sees_the_writes_before_it() -> io::Result<()> {
    let mut file = File::from_std(tempfile::tempfile()?);
    file.write_all(b"0123456789").await?;
    assert_eq!(file.metadata().await?.len(), 10);
    file.write_all(b"ab").await?;
    file.set_len(11).await?;
    assert_eq!(file.seek(SeekFrom::End(-3)).await?, 8);
    let mut tail = String::new();
    file.read_to_string(&mut tail).await?;
    assert_eq!(tail, "89a");
    Ok(())
}

#[test]
fn a_cancelled_read_does_not_move_the_position() -> io::Result<()> {
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("file");
    for ending in ["read", "seek", "write", "unwrap"] {
        std::fs::write(&path, "0123456789")?;
        let file = std::fs::File::options()
            .read(true)
            .write(true)
            .open(&path)?;
        let ((runtime, gate), mut file) = (stalled(), File::from_std(file));
        runtime.block_on(async {
            assert!(poll!(Box::pin(file.read(&mut [0; 8]))).is_pending());
            gate.open();
            assert_eq!(file.read_u8().await?, b'0');
            match ending {
                "read" => assert_eq!(file.read_u8().await?, b'1'),
                "seek" => assert_eq!(file.stream_position().await?, 1),
                "write" => {
                    file.write_all(b"x").await?;
                    file.flush().await?;
                    assert_eq!(fs::read(&path).await?, b"0x23456789");
                }
                _ => assert_eq!(std::io::read_to_string(file.into_std().await)?, "123456789"),
            }
            io::Result::Ok(())
        })?;
    }
    Ok(())
}

#[test]
fn a_write_that_was_accepted_outlives_the_runtime() -> io::Result<()> {
    let ((runtime, gate), named) = (stalled(), tempfile::NamedTempFile::new()?);
    let mut file = File::from_std(named.reopen()?);
    runtime.block_on(file.write_all(b"kept"))?;
    drop(file);
    runtime.shutdown_background();
    assert_eq!(std::fs::read(&named)?, b"kept");
    gate.open();
    Ok(())
}

#[tokio::test]
async fn a_failed_write_is_reported_once_by_the_next_flush_or_sync() -> io::Result<()> {
    let named = tempfile::NamedTempFile::new()?;
    let mut read_only = File::open(named.path()).await?;
    read_only.write_all(b"x").await?;
    assert_eq!(
        read_only.flush().await.unwrap_err().raw_os_error(),
        Some(libc::EBADF)
    );
    read_only.flush().await?;
    read_only.write_all(b"x").await?;
    assert!(read_only.sync_all().await.is_err());
    Ok(())
}

#[tokio::test]
async fn a_long_directory_is_listed_whole() -> io::Result<()> {
    let root = tempfile::tempdir()?;
    let directory = root.path().join("a/b");
    fs::DirBuilder::new()
        .recursive(true)
        .create(&directory)
        .await?;
    let names: BTreeSet<_> = (0..200).map(|index| index.to_string().into()).collect();
    for name in &names {
        fs::write(directory.join(name), "").await?;
    }
    let (mut entries, mut found) = (fs::read_dir(&directory).await?, BTreeSet::new());
    while let Some(entry) = entries.next_entry().await? {
        assert!(entry.file_type().await?.is_file());
        assert!(found.insert(entry.file_name()));
    }
    assert_eq!(found, names);

    fs::remove_dir_all(&directory).await?;
    assert!(!fs::try_exists(&directory).await?);
    assert_eq!(
        fs::read(&directory).await.unwrap_err().kind(),
        ErrorKind::NotFound
    );
    Ok(())
}
