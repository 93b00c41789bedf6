# Runs every command that prints JSON, in each form that has fields of its own.

# Prints the command's name on a line that starts with @, and runs the command with --json.
j() { name=$1; shift; echo "@$name"; vfs --json $name "$@"; }
# Like j, for a command that must exit with 1.
no() { status=0; j "$@" || status=$?; [ $status = 1 ]; }
quietly() { "$@" >&2; }

mkdir -p src/d
echo 'one two' >src/a.txt
echo 'bytes' >"src/$(printf 'caf\351')"
ln -s a.txt src/link
j init vault
export VFS_VAULT=$PWD/vault
j 'actor create' ann
j 'actor use' ann
j import src --dry-run
j import src
j export /src out --dry-run
j export /src out
mkdir papers absent
echo letter >papers/a.txt
echo other >papers/b.txt
j 'source add' papers --exclude '*.tmp'
quietly vfs source add absent
quietly vfs backup
j 'source ls'
j ls /src
j ls /src --after a.txt --limit 1
j tree
j find name:a.txt
echo 'one three' | j write /src/a.txt -m 'Second draft' --meta task=7
j mkdir /m
j cp /src/a.txt /m
j mv /m/a.txt /m/b.txt
j diff --name-status
j rm /m/b.txt
j 'trash ls'
j 'trash restore' /m/b.txt
j search one
j search one -l
j search two --history
j grep one
j grep one -l
j grep one -c
j 'tag add' /src/a.txt draft
j 'tag add' --where one seen
j 'tag color' draft '#ff8800'
j 'tag ls'
j 'tag ls' /src/a.txt
j 'meta set' /src/a.txt year 2026
j 'meta get' /src/a.txt year
j 'meta ls' /src/a.txt
j stat /src/a.txt /src/link /src/d
mkdir odd && echo 1 >odd/a && ln odd/a odd/b && setfattr -n user.note -v 1 odd/a
setfacl -m u:1001:0,d:u:1001:0 odd
quietly vfs init odd.vfs && quietly vfs --vault odd.vfs import odd
j stat --vault odd.vfs /odd /odd/a
j diff --vault odd.vfs
j diff --from 1
j 'meta rm' /src/a.txt year
j diff
j 'tag rename' draft final
j 'tag rm' /src/a.txt final
j 'tag rm' --where name:b.txt seen
j 'tag delete' seen
echo '{"a": 1}' | j 'doc set' /d.json
echo '[{"op": "replace", "path": "/a", "value": 2}]' | j 'doc patch' /d.json
j 'doc get' /d.json /a
j log
j log /d.json
j log --all --meta task
j log --follow --after 0 -n 1
j restore /src/a.txt --version 1
j 'snapshot create' s
j 'snapshot ls'
j 'snapshot rm' s
j 'branch create' b
j 'branch ls'
j 'branch quota' b
j 'branch quota' b --bytes 1G --files 1000
echo ours | quietly vfs write /m/b.txt
echo theirs | quietly vfs --branch b write /m/b.txt
echo new | quietly vfs --branch b write /m/new.txt
quietly vfs --branch b rm /d.json
echo '{}' | quietly vfs write /d.json
j 'diff --stat' --merge-base --to b
no merge b
no 'merge --dry-run' b
j merge b --theirs
j revert "$(vfs log -n 1 | cut -d' ' -f1)"
j 'branch rm' b
j 'config set' retention.keep 3
j 'config get' retention.keep
j 'config unset' retention.keep
j 'config ls'

quietly git init -q --bare remote.git
quietly vfs snapshot create pushed
j push remote.git
j clone remote.git copy
echo there | quietly vfs --vault copy write /m/b.txt
quietly vfs --vault copy push
echo here | quietly vfs write /m/b.txt
no pull
j pull --theirs
j 'actor trust' "$(vfs actor create bob)"
j 'actor ls'
j 'lock acquire' /m
j 'lock acquire' /src --remote origin
j 'lock ls'
j 'lock release' /m
quietly vfs tag add papers/a.txt paid
quietly vfs backup
cp papers/a.txt papers/c.txt
cp papers/a.txt papers/d.txt
rm papers/a.txt
rmdir absent
j status || [ $? = 3 ]
j backup || [ $? = 3 ]
j 'source rm' absent
echo open >key; echo spare >spare
j 'remote add' usb usb --encrypt --key-file key
j 'remote check' usb --key-file key
quietly vfs push usb --key-file key
j 'remote files' usb --key-file key
j 'remote prune' usb --key-file key --yes
j 'key add' --remote usb --key-file key --new-key-file spare
j 'key ls' --remote usb --key-file key
j 'key rm' --remote usb --key-file spare "$(vfs key ls --remote usb --key-file key | grep 'in use' | cut -f1)"
j 'key passwd' --remote usb --key-file spare --new-key-file key
j 'remote ls'
j 'remote rm' usb
j 'remote rm' origin

mkdir project
echo text >project/f
echo other >project/g
quietly git -C project init -q
quietly git -C project add .
quietly git -C project -c user.name=Ann -c user.email=ann@example.org commit -qm First
quietly vfs branch create from-git --from 0
j 'git import' project --branch from-git
j 'git promote' project --branch from-git
j 'workspace init' project --branch project --client ann --request 1
(
    cd project
    j 'workspace create' child
    mv g h
    echo mine >f
    j 'workspace status'
    j 'workspace diff'
    j 'workspace commit'
    echo new | quietly vfs write /new
    j 'workspace update'
    echo again >f
    echo theirs | quietly vfs write /f
    j 'workspace status'
    no 'workspace commit'
    j 'workspace update' || [ $? = 3 ]
    j 'workspace update' --take-theirs f
    seq 5 >f
    quietly vfs workspace commit
    seq 0 5 | quietly vfs write /f
    seq 6 >f
    j 'workspace commit'
    j 'workspace ls'
    j 'workspace rm' child
    j 'workspace restore' child
    j 'workspace gc'
)

echo twin | quietly vfs write /twins/a
quietly vfs cp /twins/a /twins/b
j dupes /twins
j du
j prune --keep-daily 1 --dry-run
echo pin | quietly vfs write /pin -m 'Add the pin'
quietly vfs cp /pin /copy-of-pin
quietly vfs tag add /pin private
echo pin >project/pin
j purge /pin --yes
j prune --keep 1
j gc
j compact
j check --data
j reindex
j stats
j migrate --codec cbor
j upgrade

trap 'vfs daemon stop --force >&2 || true' EXIT
j 'daemon start'
j mount mnt
j mount past --at 1
j 'daemon status'
j unmount mnt
j run -- true
j run -- touch made
quietly vfs branch create spare
quietly vfs --branch spare snapshot create of-spare
quietly vfs --branch spare mount mnt
j 'branch discard' spare --dry-run
j 'branch discard' spare --yes
mkdir scratch
quietly vfs workspace init scratch --branch scratch
(cd scratch && quietly vfs workspace create attempt)
j 'branch discard' attempt --yes
j 'branch discard' scratch --yes
j 'daemon stop'

mkfifo address
vfs --json serve --listen 0 >address &
echo @serve
head -n 1 address
kill $! && wait $!
