package cli

import (
	"cmp"
	"fmt"
	"runtime/debug"
)

// tools/release sets these with the linker's -X flag.
var version, commit string

// Version names this build, as in "v1.2.0 (commit 0123456789ab)".
func Version() string {
	info, _ := debug.ReadBuildInfo()
	return describeBuild(version, commit, cmp.Or(info, &debug.BuildInfo{}))
}

// describeBuild takes from the build information what the linker did not set.
// "go build" and "go install" record both in a clone, and "go run" records neither.
func describeBuild(version, commit string, info *debug.BuildInfo) string {
	if version == "" && info.Main.Version != "(devel)" {
		version = info.Main.Version
	}
	for _, setting := range info.Settings {
		if setting.Key == "vcs.revision" {
			commit = cmp.Or(commit, setting.Value)
		}
	}
	return fmt.Sprintf("%s (commit %.12s)", cmp.Or(version, "unreleased"), cmp.Or(commit, "unknown"))
}
