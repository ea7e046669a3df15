package main

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

// TestMain is the plugin when age's client starts the test program under that name.
func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) == programName {
		main()
	}
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// lastLine runs the program, and returns the last line that it prints.
func lastLine(t *testing.T, args ...string) string {
	var out strings.Builder
	root := rootCommand()
	root.SetOut(&out)
	root.SetErr(t.Output())
	if code := cli.Run(servicetest.Context(t), root, args); code != 0 {
		t.Fatalf("%s: exit %d", args, code)
	}
	lines := strings.Fields(out.String())
	return lines[len(lines)-1]
}

func TestAgeUsesThePluginAsAMember(t *testing.T) {
	s, dir := servicetest.Start(t), t.TempDir()
	self, err := os.Executable()
	check(t, err)
	t.Chdir(dir)
	check(t, os.Symlink(self, programName))
	t.Setenv("PATH", dir)
	var messages string
	ui := &plugin.ClientUI{DisplayMessage: func(_, message string) error {
		messages += message
		return nil
	}}
	join := func(name string) *plugin.Identity {
		check(t, member.SaveIdentity(name+".key", s.Enrol("team", name).Identity))
		id, err := plugin.NewIdentity(lastLine(t, "identity", "-g", "team", "-m", name, "-i", name+".key",
			"--server", s.Server.URL(), "--data", s.Config.Dir, "--timeout", "1m"), ui)
		check(t, err)
		return id
	}
	alice, bob := join("alice"), join("bob")
	fileKey := []byte("sixteen byte key")
	expect := func(id age.Identity, stanzas []*age.Stanza) {
		t.Helper()
		if got, err := id.Unwrap(stanzas); err != nil || !bytes.Equal(got, fileKey) {
			t.Errorf("got %q: %v", got, err)
		}
	}
	stanzas, err := alice.Recipient().Wrap(fileKey)
	check(t, err)
	expect(bob, stanzas)
	if _, err := join("carol").Unwrap(stanzas); !errors.Is(err, age.ErrIncorrectIdentity) || !strings.Contains(messages, "not yours to read") {
		t.Errorf("a later member: %v, and the message %q", err, messages)
	}

	// A recipient, and an identity without data, take the member from the environment.
	team, err := plugin.NewRecipient(lastLine(t, "recipient", "-g", "team"), ui)
	check(t, err)
	anyone, err := plugin.NewIdentityWithoutData(pluginName, ui)
	check(t, err)
	for name, value := range map[string]string{"SERVER": s.Server.URL(), "DATA": s.Config.Dir, "TIMEOUT": "1m", "MEMBER": "bob"} {
		t.Setenv("KEYGROVE_"+name, value)
	}
	for identity, says := range map[string]string{"": "KEYGROVE_IDENTITY", "bob.key": "must be absolute"} {
		t.Setenv("KEYGROVE_IDENTITY", identity)
		if _, err := team.Wrap(fileKey); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("identity %q: %v", identity, err)
		}
	}
	t.Setenv("KEYGROVE_IDENTITY", filepath.Join(dir, "bob.key"))
	stanzas, err = team.Wrap(fileKey)
	check(t, err)
	expect(anyone, stanzas)
	expect(alice, stanzas)
}
