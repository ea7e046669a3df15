package compat

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

// secrets opens the keyring's files with age alone, and returns the 32 bytes of each.
func (s site) secrets(identity age.Identity) (all [][]byte) {
	for _, path := range servicetest.Must(filepath.Glob(s.path(dataDir + "/keyring/*.key"))) {
		var text bytes.Buffer
		sealed := armor.NewReader(bytes.NewReader(servicetest.Must(os.ReadFile(path))))
		servicetest.Must(text.ReadFrom(servicetest.Must(age.Decrypt(sealed, identity))))
		if block, _ := pem.Decode(text.Bytes()); !strings.Contains(block.Type, "RETIREMENT") {
			all = append(all, block.Bytes[len(block.Bytes)-32:])
		}
	}
	return all
}

// filesWith returns the files that hold a secret raw, in hex, or anywhere in base64.
func (s site) filesWith(secrets [][]byte, dir string) (paths []string) {
	var forms [][]byte
	for _, secret := range secrets {
		forms = append(forms, secret, hex.AppendEncode(nil, secret))
		for shift := range 3 {
			forms = append(forms, base64.StdEncoding.AppendEncode(nil, secret[shift:shift+30]))
		}
	}
	s.check(filepath.WalkDir(s.path(dir), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		for _, form := range forms {
			if bytes.Contains(content, form) {
				paths = append(paths, path)
			}
		}
		return err
	}))
	return paths
}

func (s site) newIdentity(file string) (*age.HybridIdentity, coordinator.Config) {
	identity := servicetest.Must(age.GenerateHybridIdentity())
	s.check(os.WriteFile(s.path(file), []byte(identity.String()), 0o600))
	return identity, coordinator.Config{KeyringIdentities: servicetest.Must(keyring.LoadIdentities(s.path(file)))}
}

func TestAStoreOfTheFirstReleaseIsEncryptedRestoredAndRidOfAMaster(t *testing.T) {
	t.Parallel()
	s, want := unpack(t, "testdata/v1.zip")
	sealed := servicetest.Must(os.ReadFile(s.path("hybrid.kg")))
	first, _ := s.newIdentity("first.id")
	second, config := s.newIdentity("second.id")
	s.run("coordinator", "keyring", "encrypt", "--recipient", first.Recipient().String())
	if found := s.filesWith(s.secrets(first), backupDir); len(found) != 3 {
		t.Fatalf("in the release's own backup, the search finds only %v", found)
	}
	s.run("coordinator", "keyring", "encrypt", "--recipient", second.Recipient().String(), "--keyring-identity", "first.id")

	running, _ := s.serve(config)
	servicetest.Must(s.follow("classic").Open(servicetest.Context(t), sealed, []byte(associated)))
	s.run("coordinator", "master", "install", "--timeout", "1m")
	key := strings.TrimSpace(string(s.run("coordinator", "signing-key", "add", "--keyring-identity", "second.id")))
	s.run("coordinator", "signing-key", "install", key, "--timeout", "1m")
	s.run("coordinator", "signing-key", "retire", "--keyring-identity", "second.id", "--timeout", "1m")
	s.run("coordinator", "backup", "encrypted")
	s.run("replayer", "verify")
	if status := string(s.run("keygrove", "status")); !strings.Contains(status, "keyring    encrypted") {
		t.Errorf("the status is:\n%s", status)
	}
	s.check(running.Stop())
	secrets := s.secrets(second)
	if found := append(s.filesWith(secrets, dataDir), s.filesWith(secrets, "encrypted")...); len(found) > 0 || len(secrets) != 5 {
		t.Errorf("of %d secrets, some are in %v", len(secrets), found)
	}

	s.check(os.RemoveAll(s.path(dataDir)))
	s.run("coordinator", "restore", "encrypted")
	s.check(os.WriteFile(s.path("roster.csv"), s.run("coordinator", "recover", "--keyring-identity", "second.id"), 0o600))
	s.run("coordinator", "recover", "--roster", "roster.csv", "--keyring-identity", "second.id")
	s.serve(config)
	if text, err := s.follow("classic").Open(servicetest.Context(t), sealed, []byte(associated)); err != nil || string(text) != "from hybrid" {
		t.Errorf("after the restore: %q, %v", text, err)
	}
	if got := s.verify("--keyring-identity", "second.id", "--since", want.Head); !got.OK || got.Recomputed != got.Rekeys {
		t.Errorf("the restored log gets %+v", got)
	}
	if found := s.filesWith(s.secrets(second), dataDir); len(found) > 0 {
		t.Errorf("after the restore, secrets are in %v", found)
	}

	var old []string
	natstest.Eventually(t, "the three old masters can be destroyed", func() bool {
		old = nil
		for line := range strings.Lines(string(s.run("keygrove", "status"))) {
			if strings.Contains(line, "can be destroyed") {
				old = append(old, strings.Fields(line)[0])
			}
		}
		return len(old) == 3
	})
	for _, id := range old {
		s.run("coordinator", "master", "destroy", id, "--timeout", "1m")
	}
	if _, err := s.follow("classic").Open(servicetest.Context(t), sealed, []byte(associated)); !errors.Is(err, member.ErrNotEntitled) {
		t.Errorf("without its master, the data gives %v", err)
	}
}
