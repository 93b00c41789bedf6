//! FIFOs, sockets and devices that programs make in a mount.

use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};

use super::REMOUNT;
use crate::served::mounted;

#[test]
fn a_server_listens_on_a_socket_across_commits_and_a_rename() {
    mounted(|served| {
        let [first, moved] = ["mnt/first", "mnt/moved"].map(|name| served.path(name));
        let exchange = |server: &UnixListener, path| {
            UnixStream::connect(path).unwrap().write_all(b"hello").unwrap();
            let mut heard = [0; 5];
            server.accept().unwrap().0.read_exact(&mut heard).unwrap();
            assert_eq!(&heard, b"hello");
        };
        let server = UnixListener::bind(&first).unwrap();
        exchange(&server, &first);
        assert_eq!(UnixListener::bind(&first).unwrap_err().kind(), ErrorKind::AddrInUse);
        assert_eq!(served.ok("find type:special"), "/first\n");
        served.sh("mv mnt/first mnt/moved; echo other | vfs write /other");
        exchange(&server, &moved);

        // `--force` is needed because a child process of another test may have inherited the socket.
        drop(server);
        served.sh("vfs unmount --force mnt; vfs mount mnt");
        assert_eq!(UnixStream::connect(&moved).unwrap_err().kind(), ErrorKind::ConnectionRefused);
        assert_eq!(served.sh("stat -c %F mnt/moved; rm mnt/moved"), "socket\n");
        exchange(&UnixListener::bind(&moved).unwrap(), &moved);
    });
}

#[test]
fn a_fifo_carries_data_and_a_device_keeps_its_numbers_but_does_not_open() {
    mounted(|served| {
        served.sh(&format!("mkfifo -m 640 mnt/pipe; ln mnt/pipe mnt/too; {REMOUNT}"));
        let through = "echo through >mnt/pipe & cat mnt/too; wait; stat -c '%F %a %s' mnt/pipe";
        assert_eq!(served.sh(through), "through\nfifo 640 0\n");
        if !rustix::process::geteuid().is_root() {
            return vfs_backends::testing::skip("only root can make a device file");
        }
        served.sh(&format!("mknod mnt/null c 1 3; mknod mnt/disk b 259 70000; {REMOUNT}"));
        assert_eq!(
            served.sh("stat -c '%F %t,%T' mnt/null mnt/disk"),
            "character special file 1,3\nblock special file 103,11170\n"
        );
        served.try_sh("cat mnt/null").exits(1).says("Permission denied");
    });
}
