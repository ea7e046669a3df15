package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// onTerminal runs a command whose output and errors go to a terminal, and returns what that shows.
func (u user) onTerminal(command string) (code int, shown string) {
	u.t.Helper()
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil {
		u.t.Skip(err)
	}
	defer func() { _ = screen.Close() }()
	number, err := unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN)
	if err == nil {
		err = unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0)
	}
	if err != nil {
		u.t.Fatal(err)
	}
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		u.t.Fatal(err)
	}
	exit := make(chan int, 1)
	go func() {
		exit <- execute(servicetest.Context(u.t), "", terminal, terminal, strings.Fields(command)...)
		_ = terminal.Close()
	}()
	text, _ := io.ReadAll(screen) // ends with an error when the terminal is closed
	return <-exit, string(text)
}

func TestATerminalGetsProgressAndNoBinary(t *testing.T) {
	u := newUser(t)
	t.Setenv("TERM", "xterm")
	alice := u.addMember("alice")
	u.save("large", strings.Repeat("x", 1<<20))
	u.save("small", "a\x1b[2J\x00")
	u.run("encrypt --age small small.age"+alice, 0, "")
	for _, tc := range []struct {
		command string
		code    int
		shows   string
	}{
		{"encrypt --age large large.age", 0, " of 1.0 MB ("},
		{"encrypt small", 2, "the output is binary"},
		{"encrypt --age small", 2, "the output is binary"},
		{"rewrap small.age", 2, "the output is binary"},
		{"encrypt --armor small", 0, "-----END AGE"},
		{"decrypt small.age", 0, `a\x1b[2J\x00`},
	} {
		if code, shown := u.onTerminal(tc.command + alice); code != tc.code || !strings.Contains(shown, tc.shows) {
			t.Errorf("%s: exit %d, and the terminal shows %q", tc.command, code, shown)
		}
	}
}
