# Uses an encrypted vault in every way that writes. Each word that must not be stored starts with Zq.

mkdir -p src/Zqfolder far work
echo 'Zqcontent of a letter' >src/Zqfolder/Zqname.txt
echo '<html><body>Zqpage</body></html>' >src/page.html
cp large src/Zqlarge
ln -s Zqtarget src/link
vfs actor create Zqactor
export VFS_ACTOR=Zqactor
vfs source add src
vfs backup
vfs tag add src/Zqlarge Zqtag
vfs meta set src/Zqlarge Zqkey Zqvalue
cat large large | vfs write Zqpiped -m Zqmessage --meta Zqtask=Zqseven
echo '{"Zqfield": 1}' | vfs doc set Zqdoc.json
vfs search Zqcontent
vfs search Zqpage
vfs grep Zqcontent

vfs branch create Zqbranch
vfs snapshot create Zqsnapshot
vfs --branch Zqbranch workspace init work
(cd work && vfs workspace update && echo Zqedit >>src/Zqfolder/Zqname.txt)
(cd work && vfs workspace commit -m Zqcommitted)
vfs merge Zqbranch
vfs lock acquire src/Zqfolder
vfs lock release src/Zqfolder
test "$1" = all || exit 0

git init -q --bare far/remote.git
vfs remote add host far/remote.git --encrypt
vfs remote add usb far/usb --encrypt
vfs push host
vfs push usb
# A clone names its actor in config.toml, which is in the clear.
vfs actor create ann
VFS_ACTOR=ann vfs clone far/usb disk/clone --encrypt
echo Zqpulled | vfs --vault disk/clone write Zqelsewhere
vfs --vault disk/clone push
vfs pull usb
git init -q repository && cp -a src repository && git -C repository add .
git config --global user.name Zqactor && git config --global user.email actor@example.org
git -C repository commit -qm Zqmessage
vfs init disk/imported --encrypt
vfs --vault disk/imported git import repository
echo Zqpulled | vfs --vault disk/imported write Zqelsewhere
vfs --vault disk/imported git promote repository
vfs export / exported
vfs rm Zqpiped
vfs prune --keep 1
vfs gc
vfs purge Zqdoc.json --yes
vfs remote prune usb --yes
vfs compact
vfs reindex
vfs migrate --into disk/copy
VFS_NEW_PASSWORD=Zqspare vfs migrate --encrypt --into disk/rekeyed
VFS_PASSWORD=Zqspare vfs --vault disk/rekeyed ls
VFS_NEW_PASSWORD=Zqspare vfs key add
vfs check --data --repair
