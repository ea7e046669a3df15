package keyring

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/rekey"
)

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// create returns a new keyring and its one master.
func create(t testing.TB) (Keyring, rekey.MasterID) {
	k := In(t.TempDir())
	must(t, k.Create())
	masters, err := k.Masters()
	must(t, err)
	for id := range masters {
		if len(masters) == 1 {
			return k, id
		}
	}
	t.Fatalf("a new keyring has %d masters", len(masters))
	return k, rekey.MasterID{}
}

func TestAKeyringIsMadeOnce(t *testing.T) {
	if _, err := In(t.TempDir()).Signer(""); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("before it is made: %v", err)
	}
	k, _ := create(t)
	first, err := k.Signer("")
	must(t, err)
	if err := k.Create(); !errors.Is(err, fs.ErrExist) {
		t.Errorf("made again: %v", err)
	}
	second, err := k.Signer("")
	must(t, err)
	if masters, _ := k.Masters(); first.Key != second.Key || len(masters) != 1 {
		t.Error("the keyring changed")
	}
}

func TestMastersFollowTheFiles(t *testing.T) {
	k, old := create(t)
	added, err := k.AddMaster()
	must(t, err)
	must(t, os.Remove(k.MasterFile(old)))
	must(t, os.WriteFile(k.path("notes.txt"), nil, 0o600))
	if masters, err := k.Masters(); err != nil || len(masters) != 1 || masters[added].ID() != added {
		t.Errorf("%d masters: %v", len(masters), err)
	}
}

func TestDamageIsNamed(t *testing.T) {
	k, id := create(t)
	misnamed := k.MasterFile(rekey.MasterID{1})
	must(t, os.Rename(k.MasterFile(id), misnamed))
	if _, err := k.Masters(); err == nil || !strings.Contains(err.Error(), misnamed+" is damaged") {
		t.Errorf("a master that is not what its name says: %v", err)
	}
	must(t, os.Truncate(k.path(signingFile), 50))
	if _, err := k.Signer(""); err == nil || !strings.Contains(err.Error(), signingFile+" is damaged") {
		t.Errorf("a cut signing key: %v", err)
	}
}

func TestProtectMakesAWorldReadableFilePrivate(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("no Unix permissions")
	}
	k, id := create(t)
	must(t, os.Chmod(k.MasterFile(id), 0o644))
	if _, err := k.Masters(); err == nil {
		t.Error("read a master that anyone can")
	}
	for _, want := range []bool{true, false} {
		if exposed, err := k.Protect(); err != nil || exposed != want {
			t.Errorf("exposed is %t: %v", exposed, err)
		}
	}
	_, err := k.Masters()
	must(t, err)
	_, err = At(filepath.Join(t.TempDir(), "none")).Protect()
	must(t, err)
}

func FuzzKeyFiles(f *testing.F) {
	k, id := create(f)
	paths := []string{k.path(signingFile), k.MasterFile(id)}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		must(f, err)
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		for _, path := range paths {
			must(t, os.WriteFile(path, text, 0o600))
		}
		_, signerErr := k.Signer("")
		masters, mastersErr := k.Masters()
		if mastersErr == nil && (signerErr == nil || masters[id].ID() != id) {
			t.Error("took something else for the master")
		}
	})
}
