//go:build unix

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// newToken puts the plugin on the PATH. It returns its directory, recipient and identity file.
func (m *machine) newToken() (dir, recipient, identity string) {
	dir = m.t.TempDir()
	m.check(os.Symlink(servicetest.Must(os.Executable()), filepath.Join(dir, tokenPlugin)))
	m.t.Setenv("PATH", dir)
	m.check(os.WriteFile(filepath.Join(dir, "key"), []byte(servicetest.Must(age.GenerateX25519Identity()).String()), 0o600))
	return dir, plugin.EncodeRecipient("token", []byte(dir)), m.file(plugin.EncodeIdentity("token", []byte(dir)))
}

func (m *machine) wantKeyring(want keyring.Kind) {
	m.t.Helper()
	if got := m.status(m.dial("").Conn(), "").Keyring; got != string(want) {
		m.t.Errorf("the status says %q, want %q", got, want)
	}
}

var serveQuietly = []string{"serve", "--listen", "127.0.0.1:0", "--http", "off"}

func TestAPluginOpensTheKeyring(t *testing.T) {
	m := newMachine(t, nil)
	token, recipient, identity := m.newToken()
	m.run(0, "The first start will encrypt it", "keyring", "encrypt", "--recipient", recipient)
	m.run(1, "--keyring-identity FILE", serveQuietly...)
	_, stop := m.startServe(append(serveQuietly[1:], "--keyring-identity", identity)...)
	m.wantKeyring(keyring.Encrypted)

	touches := func() int { return len(servicetest.Must(filepath.Glob(filepath.Join(token, "touch*")))) }
	before := touches()
	m.run(0, "Installed", "master", "install")
	m.run(0, "Wrote", "backup", filepath.Join(t.TempDir(), "backup"))
	m.wantKeyring(keyring.Encrypted)
	if used := touches() - before; used != 1 {
		t.Errorf("one new master took %d uses of the token", used)
	}
	stop()

	// A token that is unplugged must not pass for a keyring that is missing.
	m.check(os.Remove(filepath.Join(token, "key")))
	m.run(1, "token plugin", append(serveQuietly, "--keyring-identity", identity)...)
	m.check(os.Remove(filepath.Join(token, "age-plugin-token")))
	m.run(1, "age-plugin-token", append(serveQuietly, "--keyring-identity", identity)...)
}

func TestRecipientsChangeUnderARunningCoordinator(t *testing.T) {
	t.Parallel()
	m := newMachine(t, nil)
	old, next := servicetest.Must(age.GenerateX25519Identity()), servicetest.Must(age.GenerateHybridIdentity())
	identity := m.file(old.String())
	_, stop := m.startServe(append(serveQuietly[1:], "--keyring-identity", identity)...)
	defer stop()
	m.wantKeyring(keyring.Encrypted)

	encrypt := []string{"keyring", "encrypt", "--recipients-file", m.file("# next\r\n" + next.Recipient().String())}
	m.run(1, "--keyring-identity FILE", encrypt...)
	m.check(os.WriteFile(identity, []byte(old.String()+"\n"+next.String()), 0o600))
	m.run(0, "Encrypted 2 secrets", append(encrypt, "--keyring-identity", identity)...)
	m.run(0, "Installed", "master", "install")
	m.run(1, "no identity in", append(encrypt, "--keyring-identity", m.file(old.String()))...)
}

func TestStatusTellsAKeyringThatIsNotEncrypted(t *testing.T) {
	t.Parallel()
	m := newMachine(t, nil)
	m.serve()
	m.wantKeyring(keyring.Plain)
	ring := keyring.In(m.dir)
	master := ring.MasterFile(servicetest.Must(ring.AddMaster()))
	plain := servicetest.Must(os.ReadFile(master))
	m.run(0, "No identity of these recipients was tried", "keyring", "encrypt", "-r", servicetest.Must(age.GenerateX25519Identity()).Recipient().String())
	m.check(os.WriteFile(master, plain, 0o600))
	m.wantKeyring(keyring.PartlyEncrypted)
	m.enrol(m.publisher(m.dial("").Conn()), "alice") // it goes on with the secrets in its memory
}

func TestEncryptMistakes(t *testing.T) {
	t.Parallel()
	m := newMachine(t, nil)
	key := servicetest.Must(age.GenerateX25519Identity())
	m.run(2, "at least one --recipient", "keyring", "encrypt")
	m.run(2, "that is an identity", "keyring", "encrypt", "-r", key.String())
	m.run(2, "mistyped", "keyring", "encrypt", "-r", strings.Replace(key.Recipient().String(), "age1", "age1q", 1))
	m.run(1, "absent.id", append(serveQuietly, "--keyring-identity", "absent.id")...)
	if keyring.In(m.dir).CheckExists() == nil {
		t.Error("a keyring was made")
	}
}
