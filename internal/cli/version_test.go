package cli

import (
	"runtime/debug"
	"testing"
)

func TestVersionComesFromTheLinkerOrTheBuild(t *testing.T) {
	clone := &debug.BuildInfo{
		Main:     debug.Module{Version: "v1.2.0+dirty"},
		Settings: []debug.BuildSetting{{Key: "vcs.revision", Value: "0123456789abcdef"}},
	}
	for want, got := range map[string]string{
		"v2.0.0 (commit fedcba)":             describeBuild("v2.0.0", "fedcba", clone),
		"v1.2.0+dirty (commit 0123456789ab)": describeBuild("", "", clone),
		"unreleased (commit unknown)":        describeBuild("", "", &debug.BuildInfo{Main: debug.Module{Version: "(devel)"}}),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
