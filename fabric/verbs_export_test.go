//go:build verbs && vm

package fabric

import "time"

// SetRouteAge makes every route seem this old.
func SetRouteAge(f Fabric, age time.Duration) {
	v := f.(*verbs)
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, h := range v.routes.hosts {
		h.resolved = time.Now().Add(-age)
	}
}

// CountRoutes returns how many routes are in use, and how many wait to be freed.
func CountRoutes(f Fabric) (live, retired int) {
	v := f.(*verbs)
	v.mu.Lock()
	defer v.mu.Unlock()
	return len(v.routes.hosts), len(v.routes.retired)
}
