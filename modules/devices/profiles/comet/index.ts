import { frozen } from "../../format/fields.js";
import type { Profile } from "../../format/profile.js";

export const COMET_PROFILES: readonly Profile[] = frozen([]);
