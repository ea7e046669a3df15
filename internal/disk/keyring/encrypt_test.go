package keyring

import (
	"bytes"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/plugin"
	"golang.org/x/crypto/ssh"

	"github.com/keygrove/keygrove/internal/testkit/filetest"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

// A holder has an age key pair.
type holder struct {
	file string
	to   Recipients
}

func holderOf(t *testing.T, identity, recipient string) holder {
	r, err := ParseRecipient(recipient)
	must(t, err)
	h := holder{filepath.Join(t.TempDir(), "identity"), Recipients{r}}
	must(t, os.WriteFile(h.file, []byte(identity), 0o600))
	return h
}

func newHolder(t *testing.T) holder {
	key, err := age.GenerateX25519Identity()
	must(t, err)
	return holderOf(t, "# a comment\n"+key.String(), key.Recipient().String())
}

func (h holder) open(t *testing.T, k Keyring) Keyring {
	ids, err := LoadIdentities(h.file)
	must(t, err)
	return k.With(ids)
}

type content struct {
	key     trust.Key
	masters rekey.Masters
}

func contentOf(k Keyring) (content, error) {
	signer, err := k.Signer("")
	if err != nil {
		return content{}, err
	}
	masters, err := k.Masters()
	return content{signer.Key, masters}, err
}

func (c content) isIn(k Keyring) bool {
	got, err := contentOf(k)
	return err == nil && got.key == c.key && maps.Equal(got.masters, c.masters)
}

// filled returns a plain keyring with three secrets.
func filled(t *testing.T) (Keyring, content) {
	k, _ := create(t)
	_, err := k.AddMaster()
	must(t, err)
	c, err := contentOf(k)
	must(t, err)
	return k, c
}

func encrypt(t *testing.T, k Keyring, to Recipients) {
	t.Helper()
	_, err := k.Encrypt(to)
	must(t, err)
}

func wantAllEncrypted(t *testing.T, k Keyring) {
	t.Helper()
	files, err := os.ReadDir(k.dir)
	must(t, err)
	for _, file := range files {
		text, err := os.ReadFile(k.path(file.Name()))
		must(t, err)
		if file.Name() != recipientsFile && (!isEncrypted(text) || !strings.HasSuffix(file.Name(), secretSuffix)) {
			t.Errorf("%s is in the clear, or left over", file.Name())
		}
	}
	if kind, err := k.Kind(); kind != Encrypted || err != nil {
		t.Errorf("it is %s: %v", kind, err)
	}
}

func TestEachRecipientOpensTheKeyringAndNobodyElse(t *testing.T) {
	k, c := filled(t)
	public, private, _ := ed25519.GenerateKey(nil)
	sshPublic, _ := ssh.NewPublicKey(public)
	sshPrivate, _ := ssh.MarshalPrivateKey(private, "")
	ann, bob := newHolder(t), holderOf(t, string(pem.EncodeToMemory(sshPrivate)), string(ssh.MarshalAuthorizedKey(sshPublic)))
	encrypt(t, k, append(ann.to, bob.to...))
	if !c.isIn(ann.open(t, k)) || !c.isIn(bob.open(t, k)) {
		t.Error("a recipient cannot open it")
	}
	if _, err := contentOf(k); !errors.Is(err, ErrNoIdentity) {
		t.Errorf("without an identity: %v", err)
	}
	if _, err := contentOf(newHolder(t).open(t, k)); err == nil || errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "no identity in") {
		t.Errorf("with a stranger's: %v", err)
	}

	added, err := k.AddMaster()
	must(t, err)
	wantAllEncrypted(t, k)
	text, err := os.ReadFile(ann.file)
	must(t, err)
	for form, path := range filetest.Saved(t, text) {
		if masters, err := (holder{file: path}).open(t, k).Masters(); err != nil || masters[added].ID() != added {
			t.Errorf("%s: %v", form, err)
		}
	}
}

// crash takes so many steps of an encryption, and reports whether those were all.
func crash(t *testing.T, k Keyring, to Recipients, after int) (done bool) {
	_, steps, err := k.planEncryption(to)
	must(t, err)
	for _, step := range steps[:min(after, len(steps))] {
		must(t, step())
	}
	if after < len(steps) { // the next was writing
		must(t, os.WriteFile(k.path(".tmp-1"), []byte("-----BEGIN"), 0o600))
	}
	return after >= len(steps)
}

func TestACrashAtAnyStepOfEncryptingLeavesAKeyringThatOpens(t *testing.T) {
	ann := newHolder(t)
	for after, done := 0, false; !done; after++ {
		k, _ := create(t)
		c, err := contentOf(k)
		must(t, err)
		done = crash(t, k, ann.to, after)
		if !c.isIn(ann.open(t, k)) {
			t.Fatalf("it does not open after step %d", after)
		}
		encrypt(t, ann.open(t, k), ann.to)
		if wantAllEncrypted(t, k); !c.isIn(ann.open(t, k)) {
			t.Fatalf("it does not open once finished from step %d", after)
		}
	}
}

// Even if the second attempt is to other recipients again, and crashes too.
func TestACrashWhileChangingRecipientsLeavesAKeyringThatOneIdentityOpens(t *testing.T) {
	holders := []holder{newHolder(t), newHolder(t), newHolder(t)}
	original, _ := create(t)
	c, err := contentOf(original)
	must(t, err)
	encrypt(t, original, holders[0].to)
	clone := func(k Keyring) Keyring {
		other := In(t.TempDir())
		must(t, os.CopyFS(other.dir, os.DirFS(k.dir)))
		_, err := other.Protect()
		must(t, err)
		return other
	}
	opener := func(k Keyring, when string) Keyring {
		for _, h := range holders {
			if c.isIn(h.open(t, k)) {
				return h.open(t, k)
			}
		}
		t.Fatalf("no one identity opens it after %s", when)
		return k
	}
	for first, done := 0, false; !done; first++ {
		k := clone(original)
		done = crash(t, holders[0].open(t, k), holders[1].to, first)
		backup := In(t.TempDir())
		must(t, k.CopyTo(backup))
		opener(backup, fmt.Sprint("a backup at step ", first))
		for second, done := 0, false; !done; second++ {
			again := opener(clone(k), fmt.Sprint("step ", first))
			done = crash(t, again, holders[2].to, second)
			opener(again, fmt.Sprint("steps ", first, " and ", second))
			if done {
				wantAllEncrypted(t, again)
				if c.isIn(holders[0].open(t, again)) || c.isIn(holders[1].open(t, again)) {
					t.Error("a former recipient still opens it")
				}
			}
		}
	}
}

func TestEncryptingRefusesWhatCouldLoseOrLeaveASecret(t *testing.T) {
	k, c := filled(t)
	ann := newHolder(t)
	hybrid, err := age.GenerateHybridIdentity()
	must(t, err)
	wantRefusal := func(k Keyring, to Recipients, want string) {
		t.Helper()
		if _, err := k.Encrypt(to); err == nil || !strings.Contains(err.Error(), want) || !c.isIn(At(k.dir)) {
			t.Errorf("got %v, want %q and no change", err, want)
		}
	}
	wantRefusal(newHolder(t).open(t, k), ann.to, "nothing was changed")
	wantRefusal(k, append(holderOf(t, "", hybrid.Recipient().String()).to, ann.to...), "post-quantum")
	wantRefusal(k, holderOf(t, "", plugin.EncodeRecipient("absent", []byte{1})).to, "age-plugin-absent")

	must(t, os.Rename(k.path(signingFile), k.path("signing.bak")))
	must(t, os.Symlink("signing.bak", k.path(signingFile)))
	wantRefusal(k, ann.to, "is a link")
	must(t, os.Remove(k.path(signingFile)))
	must(t, os.Link(k.path("signing.bak"), k.path(signingFile)))
	if result, err := k.Encrypt(ann.to); err != nil || len(result.Strays) != 1 || result.Strays[0] != k.path("signing.bak") {
		t.Errorf("got %+v, %v", result, err)
	}

	must(t, os.Remove(k.path(recipientsFile)))
	if _, err := k.AddMaster(); err == nil {
		t.Error("a master was added in the clear")
	}
	if _, err := ParseRecipient(hybrid.String()); err == nil || strings.Contains(err.Error(), hybrid.String()) {
		t.Errorf("an identity as a recipient: %v", err)
	}
}

func TestANewKeyringWithIdentitiesIsEncrypted(t *testing.T) {
	ann := newHolder(t)
	k := ann.open(t, In(t.TempDir()))
	must(t, k.Create())
	wantAllEncrypted(t, k)

	k = In(t.TempDir())
	encrypt(t, k, ann.to)
	if k.Create() == nil || newHolder(t).open(t, k).Create() == nil || k.CheckExists() == nil {
		t.Error("a keyring was made that its coordinator cannot open")
	}
	must(t, ann.open(t, k).Create())
	wantAllEncrypted(t, k)
}

func TestACopyIsEncryptedForItsKeyring(t *testing.T) {
	ann, bob := newHolder(t), newHolder(t)
	k, c := filled(t)
	plainToBob, annToBob := In(t.TempDir()), In(t.TempDir())
	encrypt(t, plainToBob, bob.to)
	encrypt(t, annToBob, bob.to)
	must(t, k.CopyTo(plainToBob))
	encrypt(t, k, ann.to)
	must(t, ann.open(t, k).CopyTo(annToBob))
	for _, other := range []Keyring{plainToBob, annToBob} {
		if wantAllEncrypted(t, other); !c.isIn(bob.open(t, other)) {
			t.Error("its recipient cannot open the copy")
		}
	}
}

func TestADestroyedMasterLeavesNoCopy(t *testing.T) {
	k, id := create(t)
	ann := newHolder(t)
	encrypt(t, k, ann.to)
	k = ann.open(t, k)
	crash(t, k, ann.to, 3)
	masters, err := k.Masters()
	must(t, err)
	must(t, k.DestroyMaster(id))
	if left, _ := filepath.Glob(k.path("[m.]*")); len(left) > 0 || len(masters) != 1 {
		t.Errorf("%v are left", left)
	}
	_, err = k.Masters()
	must(t, err)
	for path, a := range k.identities.opened {
		if bytes.Contains(a.secret, []byte(masterType)) {
			t.Errorf("%s is still in memory", path)
		}
	}
}
