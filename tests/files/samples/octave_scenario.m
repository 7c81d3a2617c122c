% Writes octave-v7.mat: section 4.1's structure with made-up values, and its awkward sizes.
scenario.name = 'Made in Octave';
scenario.map = struct('image', uint8(reshape(1:12, 1, 4, 3)), 'scale', 0.05);
scenario.nodes = struct('node_id', {1, 2, 400}, 'name', {'door', '', 'trolley'}, 'anchor', {true, true, false});
places = struct('node_id', {1, 2, 400}, 'x', {0, 8, 3}, 'y', {0, 0, 4});
links = struct('node_id_a', {1, int32(2)}, 'node_id_b', {400, 400}, 'distance', {5, 6.4}, 'distance_variance', {0.25, 4});
scenario.position_requests = struct('timestamp', {10, 20, [], 40}, ...
  'true_positions', {places, places', places(1), places}, ...
  'distance_estimates', {links, links(1), [], links([])});
save('-v7', 'octave-v7.mat', 'scenario');
