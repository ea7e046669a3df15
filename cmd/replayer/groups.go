package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

type groupsFlags struct {
	source timelineFlags
	member string
	format cli.Format
}

func groupsCommand() *cobra.Command {
	var f groupsFlags
	cmd := &cobra.Command{
		Use:   "groups --member MEMBER",
		Short: "List the groups that a member is in now",
		Long: `List the groups that a member is in now, and who added it to each.

SINCE is the first epoch that the member is entitled to. It is empty for a member without
a key_id, which can fetch no key.`,
		Example: "  replayer groups --member alice",
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&f.member, "member", "m", "", "the `MEMBER` to look for")
	f.format.AddFlag(cmd)
	f.source.addFlags(cmd)
	return cmd
}

func (f *groupsFlags) run(cmd *cobra.Command) error {
	if f.member == "" {
		return cli.Usagef("give --member; 'replayer state' lists all groups")
	}
	h, p, err := askHistory(cmd, &f.source, f.member, "")
	if err != nil {
		return err
	}
	current := slices.DeleteFunc(h.Memberships, func(m *query.Membership) bool { return m.Left != nil })
	slices.SortFunc(current, func(a, b *query.Membership) int { return strings.Compare(a.Group, b.Group) })
	object := struct {
		provenance
		Member string              `json:"member"`
		Groups []*query.Membership `json:"groups"`
	}{p, f.member, current}
	intro := fmt.Sprintf("Member %s is in %s", text.Printable(f.member), text.Count(len(current), "group"))
	return writeAnswer(cmd.OutOrStdout(), f.format, object, intro, func() *text.Table {
		t := text.NewTable("group", "key_id", "since", "joined", "publisher", "actor", "reason")
		for _, m := range current {
			var since text.Cell
			if m.Since != 0 {
				since = text.Int(m.Since)
			}
			t.Add(text.String(m.Group), text.String(m.KeyID.String()), since, whenCell(m.Joined.Origin),
				publisherCell(m.Joined.Origin), text.String(m.Joined.Actor), text.String(m.Joined.Reason))
		}
		return t
	})
}
