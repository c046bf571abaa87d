import { frozen } from "../../format/fields.js";
import type { Profile } from "../../format/profile.js";

export const DCPSE_PROFILES: readonly Profile[] = frozen([]);
