package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"filippo.io/age"
	"filippo.io/age/plugin"
	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/interop/agefile"
	"github.com/keygrove/keygrove/member"
)

// serve speaks one of age's plugin protocols on standard input and output.
func serve(cmd *cobra.Command, protocol string) error {
	p, err := plugin.New(pluginName)
	if err != nil {
		return err
	}
	p.SetIO(cmd.InOrStdin(), cmd.OutOrStdout(), cmd.ErrOrStderr())
	// A recipient may come from anyone, so it names a group and nothing else.
	p.HandleRecipient(func(group []byte) (age.Recipient, error) {
		return &party{cmd.Context(), p, map[string]string{"group": string(group)}}, events.CheckGroup(string(group))
	})
	parseIdentity := func(data []byte) (*party, error) {
		who := &party{cmd.Context(), p, map[string]string{}}
		if len(data) > 0 && (json.Unmarshal(data, &who.flags) != nil || who.flags == nil) { // `age -j keygrove` gives no data
			return nil, fmt.Errorf("this identity was not made by '%s identity'", programName)
		}
		return who, nil
	}
	p.HandleIdentity(func(data []byte) (age.Identity, error) { return parseIdentity(data) })
	p.HandleIdentityAsRecipient(func(data []byte) (age.Recipient, error) { return parseIdentity(data) })

	run, ok := map[string]func() int{"recipient-v1": p.RecipientV1, "identity-v1": p.IdentityV1}[protocol]
	if !ok {
		return cli.Usagef("unknown protocol %q", protocol)
	}
	if run() != 0 {
		return errors.New("the exchange with age failed")
	}
	return nil
}

// A party is an age recipient or identity. It connects only when age uses it.
type party struct {
	ctx    context.Context
	plugin *plugin.Plugin
	flags  map[string]string
}

func (p *party) Wrap(fileKey []byte) (stanzas []*age.Stanza, err error) {
	err = runAs(p.ctx, p.flags, func(g *agefile.Group) (err error) {
		stanzas, err = g.Wrap(fileKey)
		return err
	})
	return stanzas, err
}

// Unwrap tries the identity's group or, if it has none, each that the file names.
func (p *party) Unwrap(stanzas []*age.Stanza) (fileKey []byte, err error) {
	groups := agefile.Groups(stanzas)
	if own, ok := p.flags["group"]; ok {
		groups = slices.DeleteFunc(groups, func(group string) bool { return group != own })
	}
	for _, group := range groups {
		flags := maps.Clone(p.flags)
		flags["group"] = group
		err = runAs(p.ctx, flags, func(g *agefile.Group) (err error) {
			fileKey, err = g.Unwrap(stanzas)
			return err
		})
		if !errors.Is(err, member.ErrNotMember) && !errors.Is(err, member.ErrNotEntitled) {
			return fileKey, err
		}
		// An error would keep age from trying the user's other identities.
		_ = p.plugin.DisplayMessage(err.Error())
	}
	return nil, age.ErrIncorrectIdentity
}
