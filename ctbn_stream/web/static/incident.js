// Fits the drawing on the incident page.

import { showGraph } from "./graph.js";

showGraph();
