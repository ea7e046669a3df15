package compat

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/age"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/publisher"
)

// What a fixture holds from version 2 on.
const (
	ageFile         = "letter.age"
	bundleFile      = "service.json"
	encryptedDir    = "encrypted"
	keyringIdentity = "keyring.id"
)

// useVersion2 leaves in a new fixture all that version 2 added to the log and to users' files.
func (s site) useVersion2(p *publisher.Publisher) {
	s.run("coordinator", "credentials", "issue", "billing", "--role", "service", "--group", group, "--app", "orders", "--out-bundle", bundleFile)
	s.check(os.WriteFile(s.path("letter.txt"), []byte("a letter"), 0o600))
	s.run("keygrove", "encrypt", "--age", "--bundle", bundleFile, "--group", group, "--enrol", "billing", "letter.txt", ageFile)

	s.commit(p, "pool.by.hr", `{"op":"configure","history":"1d12h","replica_timeout":"1d"}`, `{"op":"configure","history":7}`,
		`{"op":"join","member":"s/person","time":"2020-01-02T03:04:05Z"}`, `{"op":"rotate","time":"noon","id":"1"}`, `{"op":"configure","history":"1h"}`)
	s.commit(p, "pool.service.s", `{"op":"join","member":"s/1","id":"1"}`, `{"op":"join","member":"s/2"}`, `{"op":"join","member":"s/3"}`,
		`{"op":"join","member":"t/1"}`, `{"op":"leave","member":"s/person"}`, `{"op":"rotate"}`)
	s.commit(p, "pool.expired.s", `{"op":"leave","member":"s/1"}`)
	s.commit(p, "pool", `{"op":"leave","member":"s/2"}`)
	s.commit(p, "pool.service.s", `{"op":"join","member":"s/1"}`, `{"op":"join","member":"s/2"}`)

	s.run("coordinator", "signing-key", "install", strings.TrimSpace(string(s.run("coordinator", "signing-key", "add"))))
	s.run("coordinator", "signing-key", "retire")
}

func (s site) encryptACopyOfTheKeyring() {
	identity := servicetest.Must(age.GenerateX25519Identity())
	s.check(os.WriteFile(s.path(keyringIdentity), []byte(identity.String()), 0o600))
	s.check(os.CopyFS(s.path(encryptedDir+"/keyring"), os.DirFS(s.path(dataDir+"/keyring"))))
	s.check(filepath.WalkDir(s.path(encryptedDir), func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, 0o700) }))
	s.run("coordinator", "keyring", "encrypt", "--data", encryptedDir, "--recipient", identity.Recipient().String())
}

func TestTheFilesOfVersion2Open(t *testing.T) {
	t.Parallel()
	s, want := unpack(t, "testdata/v2.zip")
	if got := s.verify("--archive", archiveFile, "--keyring", encryptedDir+"/keyring", "--keyring-identity", keyringIdentity); got != want {
		t.Errorf("with the encrypted keyring, got %+v, want %+v", got, want)
	}
	// A new replica has the file's epoch from the shared history. Its bundle predates the signing key.
	running, _ := s.serve(coordinator.Config{})
	letter := s.run("keygrove", "decrypt", "--bundle", bundleFile, "--server", running.Embedded.URL(), "--trust", dataDir+"/coordinator.pub",
		"--group", group, "--enrol", "billing", ageFile)
	if string(letter) != "a letter" {
		t.Errorf("the age file holds %q", letter)
	}
}
