//go:build !linux

package baseline

func open(p Place, verbs bool) (endpoint, error) { return openFabric(p, verbs) }
