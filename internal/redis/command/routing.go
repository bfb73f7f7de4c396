package command

// MovesKeys reports whether the keys' places depend on the arguments, so that Cluster clients must ask for them.
func (s *Spec) MovesKeys() bool { return s.Has(scripted) || s.Keys.CountAt != 0 }

// Wraps reports whether the key is that of another command among the arguments.
func (s *Spec) Wraps() bool { return s.Has(wrapping) }

// unwrap returns the command that a request runs, or nil if that is not a valid one.
func unwrap(args [][]byte) (*Spec, [][]byte) {
	spec := Lookup(args[0])
	if spec != nil && spec.Has(wrapping) && spec.Accepts(len(args)) {
		args, _ = wrapped(args)
		spec = Lookup(args[0])
	}
	if spec == nil || !spec.Accepts(len(args)) {
		return nil, nil
	}
	return spec, args
}

// KeysOf is COMMAND GETKEYS.
func KeysOf(request [][]byte) (keys [][]byte, err error) {
	spec, args := unwrap(request)
	if spec == nil {
		return nil, Refusal("ERR Invalid arguments specified for command")
	}
	places, countAt := spec.Keys, spec.Keys.CountAt
	if spec.Has(scripted) {
		countAt = 2
	}
	if places.Last < 0 {
		places.Last += len(args)
	}
	for i := places.First; i > 0 && i <= places.Last; i += places.Step {
		keys = append(keys, args[i])
	}
	if count, _ := ParseInt(args[countAt]); 0 < count && count < int64(len(args)-countAt) {
		keys = append(keys, args[countAt+1:][:count]...)
	}
	if len(keys) == 0 {
		return nil, Refusal("ERR The command has no key arguments")
	}
	return keys, nil
}

// ScriptSHA is the SHA-1 that a call was refused for with ErrNoScript.
func (c *Call) ScriptSHA() []byte {
	_, args := unwrap(c.Args)
	return args[1]
}
