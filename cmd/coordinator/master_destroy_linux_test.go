package main

import (
	"fmt"
	"io"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// terminal returns a terminal on which some text has been typed.
func terminal(t *testing.T, typed string) *os.File {
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skip(err)
	}
	if err := unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0); err != nil {
		t.Fatal(err)
	}
	number := servicetest.Must(unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN))
	tty := servicetest.Must(os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0))
	t.Cleanup(func() { _, _ = tty.Close(), keyboard.Close() })
	servicetest.Must(keyboard.WriteString(typed))
	return tty
}

func TestDestroyAsksOnATerminal(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		typed, flag string
		code        int
	}{{"\n", "--yes=false", 1}, {"no\n", "--yes=false", 1}, {"Yes\n", "--yes=false", 0}, {"", "--yes", 0}} {
		s := startDeployment(t)
		old, root, tty := s.replaceMaster(s.addMaster()), rootCommand(), terminal(t, c.typed)
		root.SetIn(tty)
		root.SetOut(io.Discard)
		root.SetErr(tty)
		code := cli.Run(servicetest.Context(t), root, append([]string{"master", "destroy", old.String(), "--data", s.m.dir, c.flag}, s.m.flags...))
		if kept := keyring.In(s.m.dir).HasMaster(old); code != c.code || kept != (code != 0) {
			t.Errorf("%+v: it exited with %d, and the master is kept: %t", c, code, kept)
		}
	}
}
